"""What the regression models share: the law of a row, equations, and forecasts."""
