"""The works that a methods paragraph may cite, under the words by which it cites them."""

REFERENCES = {
    "Brown 2024": "Brown, A. (2024). Geometric ergodicity of Gibbs samplers for Bayesian "
    "error-in-variable regression. Electronic Journal of Statistics 18, 1495-1516.",
    "Dixit and Roy": "Dixit, A. and Roy, V. Analyzing relevance vector machines using a single "
    "penalty approach.",
    "Hoffman and Gelman 2014": "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: "
    "adaptively setting path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning "
    "Research 15.",
    "Huang and Wand 2013": "Huang, A. and Wand, M. P. (2013). Simple marginally noninformative "
    "prior distributions for covariance matrices. Bayesian Analysis 8, 439-452.",
    "Jacobi, Joshi and Zhu 2018": "Jacobi, L., Joshi, M. and Zhu, D. (2018). Automated sensitivity "
    "analysis for Bayesian inference via Markov chain Monte Carlo: applications to Gibbs sampling.",
    "Kelly 2007": "Kelly, B. C. (2007). Some aspects of measurement error in linear regression of "
    "astronomical data. The Astrophysical Journal 665, 1489-1506.",
    "Tipping 2001": "Tipping, M. E. (2001). Sparse Bayesian learning and the relevance vector "
    "machine. Journal of Machine Learning Research 1, 211-244.",
    "Usuga and Hernández 2012": "Usuga and Hernández (2012). Bayesian analysis for errors in "
    "variables with changepoint models. Revista Colombiana de Estadística 35, 15-38.",
    "Vehtari et al. 2021": "Vehtari, A. et al. (2021). Rank-normalization, folding, and "
    "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16, "
    "667-718.",
}


def cited_in(paragraph: str) -> list[str]:
    return [entry for citation, entry in REFERENCES.items() if f"({citation})" in paragraph]
