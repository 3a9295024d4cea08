#' The power link, for any exponent
#'
#' The link \eqn{\eta = \mu^a}. Unlike [power()], it keeps a negative exponent instead of turning
#' it into the log link.
#'
#' @param a Number: the exponent, which must not be 0.
#' @return An object of class `"link-glm"`, to give to a family function.
#' @examples
#' keenglm(breaks ~ tension, poisson(link = power_link(-0.5)), warpbreaks)
#' @export
power_link <- function(a) {
  a <- check_number(a, "a")
  if (a == 0) abort_input("`a` must not be 0. The limit of the power link at 0 is link = \"log\".")
  structure(
    list(
      linkfun = function(mu) mu^a,
      linkinv = function(eta) eta^(1 / a),
      mu.eta = function(eta) eta^(1 / a - 1) / a,
      valideta = function(eta) all(is.finite(eta)) && (a == 1 || all(if (a == -1) eta != 0 else eta > 0)),
      name = paste0("mu^", format(a, digits = 7))
    ),
    class = "link-glm"
  )
}
