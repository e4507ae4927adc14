# The R half of pysmcure.r. Everything from Python arrives as an object, and is never evaluated
# as text. This file is loaded into a private environment whose parent is the base package.

# Call a function of this file, and return its value or the message of its error.
attempt <- function(name, arguments) {
  tryCatch(
    list(value = do.call(name, arguments, quote = TRUE)),
    error = function(error) list(error = conditionMessage(error))
  )
}

# Build a language object from its nodes in postfix order. A node is a constant, the text of a
# name, or the name of a function; for a function, `keywords` holds its arguments' names.
make_language <- function(kinds, values, keywords) {
  stack <- list()
  for (i in seq_along(kinds)) {
    node <- if (kinds[i] == "constant") values[[i]] else as.name(values[[i]][1])
    if (identical(node, NaN)) node <- NA
    if (kinds[i] == "call") {
      if (nzchar(values[[i]][2])) node <- call("::", as.name(values[[i]][2]), node)
      kept <- length(stack) - length(keywords[[i]])
      operands <- stack[kept + seq_along(keywords[[i]])]
      if (any(nzchar(keywords[[i]]))) names(operands) <- keywords[[i]]
      node <- as.call(c(list(node), operands))
      stack <- stack[seq_len(kept)]
    }
    stack <- c(stack, list(node))
  }
  stack[[1]]
}

make_factor <- function(codes, levels) {
  structure(ifelse(codes < 0L, NA_integer_, codes + 1L), levels = levels, class = "factor")
}

with_na <- function(numbers) replace(numbers, is.na(numbers), NA_real_)

make_date <- function(days) .Date(with_na(days))

make_duration <- function(days) .difftime(with_na(days), "days")

make_frame <- function(columns, names) {
  rows <- .set_row_names(length(columns[[1]]))
  structure(columns, names = names, row.names = rows, class = "data.frame")
}

# Return the folder and version of the smcure that would run, or nothing.
find_smcure <- function(lib_loc) {
  folder <- find.package("smcure", lib_loc, quiet = TRUE)
  if (!length(folder)) {
    return(character())
  }
  c(normalizePath(folder[1]), read.dcf(file.path(folder[1], "DESCRIPTION"), "Version"))
}

versions <- function() {
  c(as.character(getRversion()), utils::packageDescription("survival", fields = "Version"))
}

# Evaluate `code` with the smcure in `folder` loaded, and then put back the one that was.
with_smcure <- function(folder, code) {
  if (!"package:survival" %in% search()) {
    attachNamespace(loadNamespace("survival")) # smcure 2.0 looks for it on the search path.
    on.exit(detach("package:survival", force = TRUE))
  }
  loaded <- if (isNamespaceLoaded("smcure")) normalizePath(getNamespaceInfo("smcure", "path"))
  if (!identical(loaded, folder)) {
    position <- match("package:smcure", search())
    unloadNamespace("smcure")
    on.exit(add = TRUE, after = FALSE, {
      unloadNamespace("smcure")
      if (!is.null(loaded)) loadNamespace("smcure", dirname(loaded))
      if (!is.na(position)) attachNamespace("smcure", position)
    })
    loadNamespace("smcure", dirname(folder))
  }
  code
}

# Evaluate `code` after set.seed with R's default generator, and then put back the user's stream.
with_seed <- function(seed, code) {
  state <- get0(".Random.seed", globalenv(), inherits = FALSE)
  kinds <- RNGkind()
  on.exit({
    suppressWarnings(RNGkind(kinds[1], kinds[2], kinds[3]))
    rm(".Random.seed", envir = globalenv())
    if (!is.null(state)) assign(".Random.seed", state, globalenv())
  })
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  code
}

as_labels <- function(x, codes) droplevels(factor(x, codes, names(codes)))

# The labels that a formula's constants stand for, each being a label or a code.
labels_for <- function(values, codes) {
  by_code <- names(codes)[match(suppressWarnings(as.numeric(values)), codes)]
  ifelse(is.na(by_code) | is.character(values) & values %in% names(codes), values, by_code)
}

# Rewrite an expression so that a column of codes is a factor as a term or beside its labels, and
# stays numbers in arithmetic and in Surv. `codes` holds each such column's labels.
decode <- function(node, codes, data, numeric = FALSE) {
  codes_of <- function(node) {
    while (is.call(node) && deparse(node[[1]], backtick = FALSE) %in% c("(", "I", "as.character")) {
      node <- node[[2]]
    }
    if (is.name(node)) codes[[as.character(node)]]
  }
  if (!is.null(codes_of(node))) {
    column <- as.name(all.vars(node))
    return(if (numeric) column else as.call(list(as_labels, column, codes_of(node))))
  }
  if (!is.call(node)) {
    return(node)
  }
  name <- sub(".*::", "", deparse(node[[1]], backtick = FALSE))
  if (name == "factor") node <- match.call(factor, node)
  if (name == "relevel") node <- match.call(stats::relevel, node)
  operands <- as.list(node)[-1]
  fixed <- lengths(lapply(operands, all.vars)) == 0
  own <- Find(Negate(is.null), lapply(operands, codes_of))
  has_levels <- function(node) {
    !is.null(codes_of(node)) || is.name(node) && is.factor(data[[as.character(node)]])
  }
  compares <- name %in% c("==", "!=", "%in%") && all(fixed | vapply(operands, has_levels, TRUE))
  if (!name %in% c("(", "I")) {
    numeric <- !compares && !name %in% c("factor", "as.factor", "relevel", "addNA")
  }
  for (i in seq_along(operands)) {
    if (!fixed[i]) {
      node[[i + 1]] <- decode(operands[[i]], codes, data, numeric)
    } else if (!is.null(own) && (compares || any(names(operands)[i] == c("levels", "ref")))) {
      node[[i + 1]] <- as.call(list(labels_for, operands[[i]], own))
    }
  }
  if (compares && !any(fixed)) node[2:3] <- lapply(node[2:3], function(x) call("as.character", x))
  node
}

# Return a `~` whose formulas are evaluated as `decode` has them, but named as they were written.
decoding_tilde <- function(codes, data, scope) {
  force(scope)
  function(...) {
    formula <- eval(sys.call(), scope, baseenv())
    if (length(formula) < 3) {
      return(formula)
    }
    terms <- stats::terms(formula, data = data)
    variables <- lapply(as.list(attr(terms, "variables"))[-1], decode, codes, data)
    structure(terms, predvars = as.call(c(quote(list), variables)))
  }
}

# Return the fit of `call`, and what it printed. The positions of the levels of the `counted`
# columns are in use.
run_smcure <- function(folder, call, data, seed, codes, counted) {
  before <- options(contrasts = c("contr.treatment", "contr.treatment"))
  on.exit(options(before))
  # A level that no complete row holds would stop smcure. In cureform it would change the codes.
  complete <- stats::complete.cases(data)
  kept <- c(all.vars(call$cureform), counted)
  for (j in which(vapply(data, is.factor, TRUE) & !names(data) %in% kept)) {
    data[[j]] <- factor(data[[j]], levels(droplevels(data[[j]][complete])))
  }
  with_smcure(folder, {
    scope <- list(
      data = data, smcure = getExportedValue("smcure", "smcure"), Surv = survival::Surv,
      offset = stats::offset, relevel = stats::relevel, poly = stats::poly,
      bs = splines::bs, ns = splines::ns,
      as.Date = function(...) .Date(floor(unclass(as.Date(...)))) # Our Dates hold the time of day.
    )
    if (length(codes)) scope$`~` <- decoding_tilde(codes, data, scope)
    printed <- utils::capture.output(
      fit <- with_seed(seed, suppressWarnings(eval(call, scope, baseenv())))
    )
    list(fit = fit, printed = printed)
  })
}

# Return a fit's fields as plain vectors, and the data of its last incidence M-step.
unpack_fit <- function(fit) {
  if (!is.list(fit) || !inherits(fit, "smcure")) stop("its class is ", class(fit)[1])
  fit <- unclass(fit)
  numbers <- intersect(c("b", "beta", "b_var", "beta_var", "s", "Time", "error"), names(fit))
  fields <- lapply(Filter(Negate(is.null), fit[numbers]), as.double)
  fields$bnm <- as.character(fit[["bnm"]])
  fields$betanm <- as.character(fit[["betanm"]])
  # smcure predicts with the logit, whatever the link.
  fields$prediction_link <- c(attr(fit, "prediction_link"), "logit")[1]
  call <- fit[["call"]]
  if (is.call(call)) {
    # After do.call(), the call holds the function and the data themselves.
    if (is.function(call[[1]])) call[[1]] <- quote(smcure)
    if (is.data.frame(call$data)) call$data <- quote(data)
    fields$call <- deparse(call)
  }
  step <- fit[["logistfit"]]
  if (inherits(step, "glm") && !is.null(step[["model"]]) && !is.null(step[["y"]])) {
    fields$uncured <- as.double(step$y)
    fields$columns <- as.double(t(stats::model.matrix(step)))
    fields$offset <- if (is.null(step$offset)) 0 * fields$uncured else as.double(step$offset)
    fields$link <- step$family$link
  }
  fields
}

# Invert `unpack_fit`. `call` is a language object, or the text that R printed for one.
pack_fit <- function(fields, call, prediction_link, step) {
  names(fields$b) <- fields$bnm
  names(fields$beta) <- fields$betanm
  fields$call <- if (is.character(call)) str2lang(call) else call
  if (length(step)) {
    w <- step$uncured
    Z <- matrix(step$columns, nrow = length(w), byrow = TRUE)
    shift <- step$offset
    logistfit <- suppressWarnings(
      stats::glm(w ~ Z - 1, stats::quasibinomial(step$link), offset = shift)
    )
    names(logistfit$coefficients) <- fields$bnm
    fields <- c(list(logistfit = logistfit), fields)
  }
  structure(fields, class = "smcure", prediction_link = prediction_link)
}
