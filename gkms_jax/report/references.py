"""The full reference of each work that a methods paragraph may cite."""

#: By the words that cite it. docs/references.md has them too.
REFERENCES = {
    "Wang, Dai and others": (
        "Wang, Dai, Wang, Soh, Xu, Azzam, Dai and Zheng (2025). Model-free high dimensional "
        "mediator selection with false discovery rate control. arXiv:2505.09105"
    ),
    "Barber and Candès 2015": (
        "Barber and Candès (2015). Controlling the false discovery rate via knockoffs. Annals of "
        "Statistics. doi:10.1214/15-AOS1337"
    ),
    "Candès and others 2018": (
        "Candès, Fan, Janson and Lv (2018). Panning for gold: 'model-X' knockoffs for high "
        "dimensional controlled variable selection. Journal of the Royal Statistical Society B. "
        "doi:10.1111/rssb.12265"
    ),
    "Ren and Barber 2024": (
        "Ren and Barber (2024). Derandomised knockoffs: leveraging e-values for false discovery "
        "rate control. Journal of the Royal Statistical Society B. doi:10.1093/jrsssb/qkad085"
    ),
    "Sun and Zhang 2012": (
        "Sun and Zhang (2012). Scaled sparse linear regression. Biometrika. "
        "doi:10.1093/biomet/ass043"
    ),
    "Shah and Peters 2020": (
        "Shah and Peters (2020). The hardness of conditional independence testing and the "
        "generalised covariance measure. Annals of Statistics. doi:10.1214/19-AOS1857"
    ),
    "Hall 1992": (
        "Hall (1992). On the removal of skewness by transformation. Journal of the Royal "
        "Statistical Society B 54, 221–228"
    ),
    "Zhang 2010": (
        "Zhang (2010). Nearly unbiased variable selection under minimax concave penalty. Annals of "
        "Statistics. doi:10.1214/09-AOS729"
    ),
    "Huber 1964": (
        "Huber (1964). Robust estimation of a location parameter. Annals of Mathematical "
        "Statistics 35(1), 73–101. doi:10.1214/aoms/1177703732"
    ),
    "Tansey and others 2022": (
        "Tansey, Veitch, Zhang, Rabadan and Blei (2022). The holdout randomization test for "
        "feature selection in black box models. Journal of Computational and Graphical "
        "Statistics. doi:10.1080/10618600.2021.1923520"
    ),
    "Katsevich, Sabatti and Bogomolov 2023": (
        "Katsevich, Sabatti and Bogomolov (2023). Filtering the rejection set while preserving "
        "false discovery rate control. Journal of the American Statistical Association 118(541), "
        "165–176. doi:10.1080/01621459.2021.1920958"
    ),
    "Liu and others 2022": (
        "Liu, Katsevich, Janson and Ramdas (2022). Fast and powerful conditional randomization "
        "testing via distillation. Biometrika. doi:10.1093/biomet/asab039"
    ),
    "Wang and others 2022": (
        "Wang, Gui, Su, Sabatti and Owen (2022). Detecting multiple replicating signals using "
        "adaptive filtering procedures. Annals of Statistics. doi:10.1214/21-AOS2139"
    ),
    "Robins and Greenland 1992": (
        "Robins and Greenland (1992). Identifiability and exchangeability for direct and indirect "
        "effects. Epidemiology 3(2), 143–155"
    ),
    "VanderWeele and Vansteelandt 2014": (
        "VanderWeele and Vansteelandt (2014). Mediation analysis with multiple mediators. "
        "Epidemiologic Methods. doi:10.1515/em-2012-0010"
    ),
    "Robins 1986": (
        "Robins (1986). A new approach to causal inference in mortality studies with a sustained "
        "exposure period. Mathematical Modelling. doi:10.1016/0270-0255(86)90088-6"
    ),
    "Imai, Keele and Yamamoto 2010": (
        "Imai, Keele and Yamamoto (2010). Identification, inference and sensitivity analysis for "
        "causal mediation effects. Statistical Science. doi:10.1214/10-STS321"
    ),
    "VanderWeele and Ding 2017": (
        "VanderWeele and Ding (2017). Sensitivity analysis in observational research: introducing "
        "the E-value. Annals of Internal Medicine 167(4), 268–274. doi:10.7326/M16-2607"
    ),
    "Smith and VanderWeele 2019": (
        "Smith and VanderWeele (2019). Mediational E-values: approximate sensitivity analysis for "
        "unmeasured mediator-outcome confounding. Epidemiology 30(6), 835–837. "
        "doi:10.1097/EDE.0000000000001064"
    ),
    "Chernozhukov and others 2018": (
        "Chernozhukov, Chetverikov, Demirer, Duflo, Hansen, Newey and Robins (2018). "
        "Double/debiased machine learning for treatment and structural parameters. The "
        "Econometrics Journal 21(1), C1–C68. doi:10.1111/ectj.12097"
    ),
}


def cited_in(text: str) -> list[str]:
    return sorted(reference for words, reference in REFERENCES.items() if words in text)
