# What makes a fit look like a glm object: the order of its components, their names, and its classes.

glm_components <- c(
  "coefficients", "residuals", "fitted.values", "effects", "R", "rank", "qr", "family", "linear.predictors",
  "deviance", "aic", "null.deviance", "iter", "weights", "prior.weights", "df.residual", "df.null", "y", "converged",
  "boundary", "model", "na.action", "x", "call", "formula", "terms", "data", "offset", "control", "method",
  "contrasts", "xlevels"
)

# A fit stores only the triangle's part of these, and computes them in full when they are read.
qr_components <- c("effects", "R", "qr")

#' @importFrom methods setOldClass
setOldClass(c("keenglm", "glm", "lm"))
setOldClass(c("keenglm_nb", "keenglm"))

#' A fit with the components of a glm object first, in their order
#'
#' @param fit Fit, perhaps without its class.
#' @noRd
in_glm_order <- function(fit) {
  places <- match(glm_components, names(fit), 0L)
  `oldClass<-`(.subset(fit, c(places, seq_along(fit)[-places])), oldClass(fit))
}

#' @rdname as_glm
#' @export
`$.keenglm` <- function(x, name) {
  switch(name,
    qr = ,
    R = ,
    effects = qr_component(x, name),
    .subset2(x, name) %||% abbreviated_component(x, name)
  )
}

#' @rdname as_glm
#' @export
`[[.keenglm` <- function(x, i, ...) {
  name <- if (length(i) == 1L) (if (is.numeric(i) && isTRUE(i > 0)) names(x)[i] else i)
  if (is.character(name) && name %in% qr_components) qr_component(x, name) else .subset2(x, i, ...)
}

#' The component that a partial name stands for; those of a glm object come before the fit's own
#'
#' @param object Fit.
#' @param name String.
#' @noRd
abbreviated_component <- function(object, name) {
  if (any(names(object) == name)) {
    return(NULL)
  }
  candidates <- glm_components[startsWith(glm_components, name)]
  candidates <- candidates[candidates %in% c(names(object), qr_components)]
  if (length(candidates) == 1L) object[[candidates]] else .subset2(object, name, exact = FALSE)
}

#' A fit's call, in which this package's functions can be found even if it is not attached
#'
#' @param x Fit.
#' @param ... Unused.
#' @importFrom stats getCall
#' @noRd
#' @export
getCall.keenglm <- function(x, ...) {
  unseen <- Filter(function(name) !exists(name, globalenv(), mode = "function"), getNamespaceExports("keenglm"))
  qualify <- function(code) {
    if (!is.call(code) || identical(code[[1L]], quote(`~`))) {
      return(code)
    }
    for (k in which(vapply(as.list(code), is.call, NA))) code[[k]] <- qualify(code[[k]])
    if (is.symbol(code[[1L]]) && as.character(code[[1L]]) %in% unseen) {
      code[[1L]] <- call("::", quote(keenglm), code[[1L]])
    }
    code
  }
  qualify(x[["call"]])
}
