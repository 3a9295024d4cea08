#' @keywords internal
#' @useDynLib keenglm, .registration = TRUE, .fixes = "C_"
#' @importFrom Rcpp evalCpp
#' @importFrom stats gaussian na.pass
"_PACKAGE"
