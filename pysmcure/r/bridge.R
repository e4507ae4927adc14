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

# Return the fit of `call`, and what it printed.
run_smcure <- function(folder, call, data, seed) {
  before <- options(contrasts = c("contr.treatment", "contr.treatment"))
  on.exit(options(before))
  # A level that no complete row holds would stop smcure. In cureform it would change the codes.
  complete <- stats::complete.cases(data)
  for (j in which(vapply(data, is.factor, TRUE) & !names(data) %in% all.vars(call$cureform))) {
    data[[j]] <- factor(data[[j]], levels(droplevels(data[[j]][complete])))
  }
  with_smcure(folder, {
    scope <- list(
      data = data, smcure = getExportedValue("smcure", "smcure"), Surv = survival::Surv,
      offset = stats::offset, relevel = stats::relevel, poly = stats::poly,
      bs = splines::bs, ns = splines::ns
    )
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
