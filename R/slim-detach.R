# A function or formula keeps alive the environment that it was made in, which may hold the whole data. This file copies
# such objects with only the variables that they use, so that a saved fit is small.

#' Code without attributes or source references
#'
#' @param code Language object, or a value within one.
#' @param on_value Function that gives the replacement for each value within the code.
#' @noRd
bare_code <- function(code, on_value = identity) {
  if (is.symbol(code)) {
    return(code)
  }
  if (!is.call(code)) {
    return(on_value(code))
  }
  attributes(code) <- NULL
  parts <- as.list(code)
  if (identical(parts[[1L]], quote(`function`))) {
    return(call("function", as.pairlist(lapply(parts[[2L]], bare_code, on_value)), bare_code(parts[[3L]], on_value)))
  }
  as.call(lapply(parts, bare_code, on_value))
}

#' The names that code looks up outside itself
#'
#' @param code Language object, or a list of them.
#' @return Character vector, named by the mode of the look-up: "function" or "any".
#' @noRd
free_names <- function(code) {
  if (is.symbol(code)) {
    return(c(any = as.character(code))[nzchar(as.character(code))])
  }
  none <- c(any = "")[0L]
  if (!is.call(code)) {
    return(c(none, if (is.list(code) && !is.object(code)) unlist(lapply(unname(as.list(code)), free_names))))
  }
  parts <- as.list(unclass(code))
  if (!is.symbol(parts[[1L]])) {
    return(free_names(parts))
  }
  head <- as.character(parts[[1L]])
  without <- function(found, bound) found[!found %in% bound]
  switch(head,
    "::" = ,
    ":::" = none,
    "$" = ,
    "@" = free_names(parts[2L]),
    "function" = without(free_names(parts[2:3]), names(parts[[2L]])),
    "for" = c(free_names(parts[3L]), without(free_names(parts[4L]), as.character(parts[[2L]]))),
    "=" = ,
    "<-" = free_names(if (is.symbol(parts[[2L]])) parts[3L] else parts[-1L]),
    "{" = Reduce(
      function(line, later) c(free_names(line), without(later, assigned_name(line))), parts[-1L], none,
      right = TRUE
    ),
    c("function" = head, free_names(parts[-1L]))
  )
}

#' The [free_names()] that are not columns of the data
#'
#' @param names Character vector from [free_names()].
#' @param columns Character names of the data's columns.
#' @noRd
without_columns <- function(names, columns) {
  names[!(names %in% columns & names(names) == "any")]
}

#' The name that a statement assigns to, or `NULL`
#'
#' @param line Language object.
#' @noRd
assigned_name <- function(line) {
  if (is_call_to(line, c("<-", "=")) && is.symbol(line[[2L]])) as.character(line[[2L]])
}

#' An environment with copies of what a formula's code needs beyond the data's columns
#'
#' @param code Language object, or a list of them.
#' @inheritParams without_columns
#' @param env Environment of the formula.
#' @param parent Environment: the result's parent.
#' @param keep Function of a value: is it wanted? One that is not becomes `NULL`.
#' @inheritParams detach_value
#' @noRd
formula_bindings <- function(code, columns, env, parent, keep = function(value) TRUE, copies = new.env()) {
  bindings <- new.env(parent = parent)
  copy_bindings(without_columns(free_names(code), columns), env, bindings, function(value) {
    if (keep(value)) detach_value(value, copies)
  })
  bindings
}

#' Copy the values of some names from one environment to another
#'
#' A name that comes from a package is left out, since any R process will find it there.
#'
#' @param names Character vector from [free_names()].
#' @param from,to Environments.
#' @param convert Function applied to each value.
#' @noRd
copy_bindings <- function(names, from, to, convert) {
  top <- topenv(from)
  shared <- if (isNamespace(top)) top else asNamespace("stats")
  for (k in order(as.character(names(names)))) {
    name <- names[[k]]
    if (exists(name, to, inherits = FALSE)) next
    mode <- names(names)[[k]]
    # A missing argument, or one that fails when it is evaluated, has no value to copy.
    found <- tryCatch(list(get(name, from, mode = mode)), error = function(error) NULL)
    if (is.null(found) || identical(found, list(package_binding(name, shared, mode)))) next
    # The name is bound before its value is copied, so that functions which call each other do not recurse for ever.
    assign(name, NULL, to)
    assign(name, convert(found[[1L]]), to)
  }
}

#' What a name means in a namespace, its imports or base R; a placeholder if nothing
#'
#' @param name,mode Strings.
#' @param namespace Environment.
#' @noRd
package_binding <- function(name, namespace, mode) {
  for (env in list(namespace, parent.env(namespace), baseenv())) {
    if (!identical(env, globalenv()) && exists(name, env, mode = mode, inherits = FALSE)) {
      return(get(name, env, mode = mode))
    }
  }
  quote(`<unbound>`)
}

#' A copy of a value in which each function's environment holds only the variables that it uses
#'
#' @param value Anything.
#' @param copies Environment that records the environments copied so far.
#' @noRd
detach_value <- function(value, copies) {
  if (typeof(value) == "closure" && !isS4(value)) {
    return(detach_function(value, copies))
  }
  if (is.expression(value)) {
    return(as.expression(lapply(value, bare_code)))
  }
  if (is.call(value) && !is.object(value)) {
    return(bare_code(value))
  }
  if (typeof(value) != "list") {
    return(value)
  }
  detached <- lapply(unclass(value), detach_value, copies)
  attributes(detached) <- attributes(value)
  detached
}

#' The same for one function
#'
#' @param f Closure.
#' @inheritParams detach_value
#' @noRd
detach_function <- function(f, copies) {
  env <- environment(f)
  if (isNamespace(env)) {
    return(f)
  }
  code <- bare_code(call("function", formals(f), body(f)))
  needed <- free_names(code)
  # Functions that had one environment get one copy of it.
  key <- format.default(env)
  copy <- copies[[key]] %||% assign(key, enclosure_for(env, "..." %in% needed, copies), copies)
  copy_bindings(needed[needed != "..."], env, copy, function(value) detach_value(value, copies))
  detached <- eval(code, copy)
  kept <- attributes(f)
  attributes(detached) <- kept[names(kept) != "srcref"]
  detached
}

#' A new, empty environment to take the place of a function's own
#'
#' @param env Environment.
#' @param with_dots Flag: carry over the values of its `...`?
#' @inheritParams detach_value
#' @noRd
enclosure_for <- function(env, with_dots, copies) {
  if (!with_dots) {
    return(new.env(parent = topenv(env)))
  }
  enclose <- eval(bare_code(quote(function(...) base::environment())), topenv(env))
  dots <- detach_value(eval(quote(list(...)), env), copies)
  do.call(enclose, dots, quote = TRUE, envir = baseenv())
}
