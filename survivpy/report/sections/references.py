"""The works that a paragraph of methods may cite."""

# By key: how it is cited, and its reference.
_WORKS = {
    "brownie1985": (
        "Brownie et al. 1985",
        "Brownie, C., D. R. Anderson, K. P. Burnham and D. S. Robson. 1985. Statistical inference from band "
        "recovery data: a handbook. 2nd edition. US Fish and Wildlife Service Resource Publication 156.",
    ),
    "brownie1993": (
        "Brownie et al. 1993",
        "Brownie, C., J. E. Hines, J. D. Nichols, K. H. Pollock and J. B. Hestbeck. 1993. Capture-recapture "
        "studies for multiple strata including non-Markovian transitions. Biometrics 49:1173-1187.",
    ),
    "burnham2002": (
        "Burnham and Anderson 2002",
        "Burnham, K. P. and D. R. Anderson. 2002. Model selection and multimodel inference. 2nd edition. "
        "Springer.",
    ),
    "burnham1987": (
        "Burnham et al. 1987",
        "Burnham, K. P., D. R. Anderson, G. C. White, C. Brownie and K. H. Pollock. 1987. Design and "
        "analysis methods for fish survival experiments based on release-recapture. American Fisheries "
        "Society Monograph 5.",
    ),
    "burnhamwhite2002": (
        "Burnham and White 2002",
        "Burnham, K. P. and G. C. White. 2002. Evaluation of some random effects methodology applicable to "
        "bird ringing data. Journal of Applied Statistics 29:245-264.",
    ),
    "dinsmore2002": (
        "Dinsmore et al. 2002",
        "Dinsmore, S. J., G. C. White and F. L. Knopf. 2002. Advanced techniques for modeling avian nest "
        "survival. Ecology 83:3476-3488.",
    ),
    "fletcher2012": (
        "Fletcher 2012",
        "Fletcher, D. J. 2012. Estimating overdispersion when fitting a generalized linear model to sparse "
        "data. Biometrika 99:230-237.",
    ),
    "huggins1989": (
        "Huggins 1989",
        "Huggins, R. M. 1989. On the statistical analysis of capture experiments. Biometrika 76:133-140.",
    ),
    "kendall1997": (
        "Kendall et al. 1997",
        "Kendall, W. L., J. D. Nichols and J. E. Hines. 1997. Estimating temporary emigration using "
        "capture-recapture data with Pollock's robust design. Ecology 78:563-578.",
    ),
    "lebreton1992": (
        "Lebreton et al. 1992",
        "Lebreton, J.-D., K. P. Burnham, J. Clobert and D. R. Anderson. 1992. Modeling survival and testing "
        "biological hypotheses using marked animals: a unified approach with case studies. Ecological "
        "Monographs 62:67-118.",
    ),
    "mackenzie2002": (
        "MacKenzie et al. 2002",
        "MacKenzie, D. I., et al. 2002. Estimating site occupancy rates when detection probabilities are "
        "less than one. Ecology 83:2248-2255.",
    ),
    "mackenzie2003": (
        "MacKenzie et al. 2003",
        "MacKenzie, D. I., J. D. Nichols, J. E. Hines, M. G. Knutson and A. B. Franklin. 2003. Estimating "
        "site occupancy, colonization, and local extinction when a species is detected imperfectly. "
        "Ecology 84:2200-2207.",
    ),
    "otis1978": (
        "Otis et al. 1978",
        "Otis, D. L., K. P. Burnham, G. C. White and D. R. Anderson. 1978. Statistical inference from "
        "capture data on closed animal populations. Wildlife Monographs 62.",
    ),
    "pledger2000": (
        "Pledger 2000",
        "Pledger, S. 2000. Unified maximum likelihood estimates for closed capture-recapture models using "
        "mixtures. Biometrics 56:434-442.",
    ),
    "pradel1996": (
        "Pradel 1996",
        "Pradel, R. 1996. Utilization of capture-mark-recapture for the study of recruitment and population "
        "growth rate. Biometrics 52:703-709.",
    ),
    "pradel2005": (
        "Pradel 2005",
        "Pradel, R. 2005. Multievent: an extension of multistate capture-recapture models to uncertain "
        "states. Biometrics 61:442-447.",
    ),
    "pradel2003": (
        "Pradel et al. 2003",
        "Pradel, R., C. M. A. Wintrebert and O. Gimenez. 2003. A proposal for a goodness-of-fit test to the "
        "Arnason-Schwarz multisite capture-recapture model. Biometrics 59:43-53.",
    ),
    "schwarz1996": (
        "Schwarz and Arnason 1996",
        "Schwarz, C. J. and A. N. Arnason. 1996. A general methodology for the analysis of capture-recapture "
        "experiments in open populations. Biometrics 52:860-873.",
    ),
    "venzon1988": (
        "Venzon and Moolgavkar 1988",
        "Venzon, D. J. and S. H. Moolgavkar. 1988. A method for computing profile-likelihood-based "
        "confidence intervals. Applied Statistics 37:87-94.",
    ),
    "white1999": (
        "as in Program MARK; White and Burnham 1999",
        "White, G. C. and K. P. Burnham. 1999. Program MARK: survival estimation from populations of marked "
        "animals. Bird Study 46 (supplement):S120-S139.",
    ),
}


class Citations:
    """Gives the citation for a key, and remembers what was cited."""

    def __init__(self) -> None:
        self._cited: set[str] = set()

    def __call__(self, key: str) -> str:
        self._cited.add(key)
        return f"({_WORKS[key][0]})"

    def references(self) -> list[str]:
        return [reference for key, (_, reference) in _WORKS.items() if key in self._cited]
