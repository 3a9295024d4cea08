# Sorts constraints into two kinds. Those that are not estimable only choose one solution of a rank-deficient model, and
# a fit keeps them in its `report`. Those that are estimable restrict the model, and a fit keeps them in its
# `constraint`. Together they are a *plan*, with these fields (constrain-read.R describes a system):
#   kind, labels        how the solution is chosen: "linear", "minimum_norm", "drop", or `NULL` if that is left open
#   identifying         under "linear", the equations that choose it
#   restrictions        independent estimable equations, which the user gave as `restriction_labels`
#   inequalities        estimable too, and given as `inequality_labels`
#   active              once fitted, the positions of the inequalities that hold with equality
#   in_call             flag: do all that restrict the model come from the fit's call?

#' The part of a plan that restricts the model; `NULL` if it has none
#'
#' @param plan Plan or `NULL`.
#' @noRd
restricting_part <- function(plan) {
  fields <- c("restrictions", "restriction_labels", "inequalities", "inequality_labels", "active", "in_call")
  if (NROW(plan$restrictions) + NROW(plan$inequalities) > 0L) plan[intersect(fields, names(plan))]
}

#' The part of a plan that chooses a solution, for [with_report()]
#'
#' @inheritParams restricting_part
#' @param aliased String: the kind of solution if the plan leaves that open.
#' @noRd
report_choice <- function(plan, aliased = "drop") {
  if (length(plan$labels) > 0L) {
    return(list(kind = plan$kind, identifying = plan$identifying, labels = plan$labels))
  }
  list(kind = aliased, labels = if (aliased == "minimum_norm") keyword_labels[["minimum_norm"]])
}

#' The plan for a fit's earlier constraints together with new ones
#'
#' @param given List from [read_constraints()].
#' @param object Fit.
#' @param in_call Flag: are they given to the function that fits?
#' @noRd
plan_constraints <- function(given, object, in_call = FALSE) {
  earlier <- object$constraint
  parts <- split_equations(given$equations, object)
  plan <- list(kind = given$kind, labels = given$labels, identifying = parts$identifying)
  may_leave_open <- in_call || NROW(given$inequalities) > 0L || any(parts$restrictions != 0)
  kept_solution <- may_leave_open && nrow(parts$identifying) == 0L
  if (kept_solution) {
    report <- fit_report(object)
    plan <- list(kind = report$kind, labels = report$labels, identifying = report$identifying)
  }
  check_consistent(given, object, if (kept_solution) plan$identifying)
  if (!kept_solution && nrow(parts$identifying) < length(aliased_columns(object))) {
    abort_unidentified(object, parts$elimination)
  }
  plan$restrictions <- independent_equations(rbind(earlier$restrictions, parts$restrictions))$reduced
  restricts <- nrow(plan$restrictions) > NROW(earlier$restrictions)
  plan$restriction_labels <- union(earlier$restriction_labels, if (restricts) given$labels)
  plan$inequalities <- rbind(earlier$inequalities, estimable_inequalities(given$inequalities, plan$identifying, object))
  plan$inequality_labels <- union(earlier$inequality_labels, given$inequality_labels)
  plan$in_call <- in_call || (isTRUE(earlier$in_call) && !restricts && NROW(given$inequalities) == 0L)
  if (!identical(plan$kind, "linear")) plan$identifying <- NULL
  plan
}

#' Stop if no coefficients meet a fit's constraints together with new ones, naming some that conflict
#'
#' @inheritParams plan_constraints
#' @param identifying System of further equations, or `NULL`.
#' @noRd
check_consistent <- function(given, object, identifying) {
  earlier <- rbind(identifying, object$constraint$restrictions)
  if (NROW(earlier) > 0L) earlier <- labelled(earlier, describe_system(earlier, object$recipe$names))
  systems <- list(
    restrictions = rbind(earlier, given$equations),
    inequalities = rbind(object$constraint$inequalities, given$inequalities)
  )
  conflict <- conflicting_rows(systems)
  if (length(conflict) > 0L) {
    labels <- unique(rownames(do.call(rbind, systems))[conflict])
    abort(
      "constraints", "The constraints contradict each other: no coefficients meet ", list_constraints(labels),
      ". Remove or relax one of these."
    )
  }
}

#' The positions of some constraints that cannot all be met; none if they all can
#'
#' @param plan List with the systems `restrictions` and `inequalities`.
#' @noRd
conflicting_rows <- function(plan) {
  constraints <- core_constraints(plan)
  if (any(constraints$bounds != 0)) sort(.Call(C_conflicting_constraints, constraints, runtime_settings()))
}

#' Rewrite inequalities as estimable ones, by subtracting multiples of the identifying equations
#'
#' @param inequalities System, or `NULL`.
#' @param identifying System whose products with the null vectors are the identity, or `NULL`.
#' @param object Fit.
#' @noRd
estimable_inequalities <- function(inequalities, identifying, object) {
  products <- if (NROW(inequalities) > 0L) null_products(inequalities[, -1L, drop = FALSE], object)
  if (all(products == 0)) {
    return(inequalities)
  }
  if (is.null(identifying)) {
    abort(
      "constraints", "An inequality must be estimable, but the data do not determine ",
      list_constraints(rownames(inequalities)[rowSums(products != 0) > 0]),
      ". Constrain a contrast, or also give constraints that identify the model, such as \"first\" or \"drop\"."
    )
  }
  snapped_difference(inequalities, products %*% identifying)
}

#' Would a plan give another fit than this one?
#'
#' @param plan Plan.
#' @param object Fit.
#' @noRd
changes_fit <- function(plan, object) {
  earlier <- object$constraint
  added <- which(seq_len(NROW(plan$inequalities)) > NROW(earlier$inequalities))
  if (nrow(plan$restrictions) > NROW(earlier$restrictions) || length(added) == 0L) {
    return(nrow(plan$restrictions) > NROW(earlier$restrictions))
  }
  # A separated fit's coefficients are not its limits, so they cannot show that an inequality is met.
  isTRUE(object$solution$diverges) ||
    any(snapped_product(plan$inequalities[added, , drop = FALSE], c(-1, fit_coefficients(object))) < 0)
}

#' Do constraints restrict a fit's model?
#'
#' @param object Fit.
#' @noRd
is_restricted <- function(object) {
  NROW(object$constraint$restrictions) > 0L || has_inequalities(object)
}

#' Is a fit under inequalities, active or not?
#'
#' @inheritParams is_restricted
#' @noRd
has_inequalities <- function(object) {
  NROW(object$constraint$inequalities) > 0L
}

#' The restrictions and the active inequalities as one system of equations, or `NULL`
#'
#' @inheritParams changes_fit
#' @noRd
binding_equations <- function(plan) {
  rbind(plan$restrictions, if (length(plan$active) > 0L) plan$inequalities[plan$active, , drop = FALSE])
}

#' Constraints in words, for a message
#'
#' @param labels Character vector.
#' @noRd
list_constraints <- function(labels) {
  # This many fill a few lines of print.
  most <- 40L
  rest <- length(labels) - most
  paste(c(utils::head(labels, most), if (rest > 0L) paste("and", format_count(rest), "more")), collapse = "; ")
}

#' What printed output says of a fit's constraints
#'
#' @inheritParams is_restricted
#' @noRd
constraint_remarks <- function(object) {
  plan <- object$constraint
  restricting <- c(plan$restriction_labels, plan$inequality_labels)
  active <- rownames(plan$inequalities)[plan$active]
  identifying <- fit_report(object)$labels
  c(
    if (!all(identifying %in% restricting)) paste0("Constraints: ", list_constraints(identifying), "."),
    if (length(restricting) > 0L) paste0("The model was fitted under: ", list_constraints(restricting), "."),
    if (length(active) > 0L) {
      paste0(
        "Active inequalities: ", list_constraints(active), ". Standard errors and degrees of freedom are ",
        "conditional on these holding as equalities."
      )
    } else if (has_inequalities(object)) {
      "No inequality is active."
    }
  )
}
