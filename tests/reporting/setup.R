# `make reporting` runs these tests, whose packages are too heavy for the main suite.
for (helper in Sys.glob("../testthat/helper-*.R")) source(helper, local = TRUE)

pairs <- equivalent_fits()
clustered <- clustered_fits()
rows <- agreement_data()
repeated <- keenglm(count ~ x, poisson, rows, frequency = w)
expanded <- glm(count ~ x, poisson, rows[rep(seq_len(nrow(rows)), rows$w), ])

# DHARMa warns of every class that is not in its own list.
without_class_warning <- function(code) {
  withCallingHandlers(code, warning = function(warning) {
    if (grepl("not in class of supported models", conditionMessage(warning))) invokeRestart("muffleWarning")
  })
}
