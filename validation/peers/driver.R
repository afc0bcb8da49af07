# Usage: Rscript driver.R REQUEST.json REPLY.json. The request's "task" names one of `tasks` below.

now <- function() as.numeric(Sys.time())

need <- function(packages) {
  absent <- packages[!nzchar(vapply(packages, function(p) system.file(package = p), ""))]
  if (length(absent) > 0) {
    message(paste(absent, collapse = ", "))
    quit(status = 3)  # The caller turns this status into advice on what to install.
  }
}

attach_package <- function(package) {
  need(package)
  suppressPackageStartupMessages(library(package, character.only = TRUE))
}

# The first call loads code lazily, so it is not counted.
time_warm <- function(fit, repeats) {
  estimates <- fit()
  seconds <- vapply(seq_len(repeats), function(i) {
    start <- now()
    fit()
    now() - start
  }, 0)
  c(list(seconds = median(seconds)), estimates)
}

by_label <- function(column) {
  as.list(setNames(column, sprintf("beta[%s]", sub("(Intercept)", "Intercept", names(column), fixed = TRUE))))
}

tasks <- list()

tasks$versions <- function(request) {
  packages <- c("glmmTMB", "lme4", "mgcv", "ordinal", "surveillance")
  need(packages)
  c(list(R = as.character(getRversion())), sapply(packages, packageDescription, fields = "Version", simplify = FALSE))
}

tasks$glmmtmb_ar1 <- function(request) {
  attach_package("glmmTMB")
  races <- as.data.frame(request$frame)
  # ar1() drops unused factor levels, which closes up the years with no race. ou() keeps the gaps, and is
  # the same model for rho > 0.
  formula <- reformulate(c(unlist(request$covariate), "ou(time + 0 | one)"), "cambridge_win")
  time_warm(function() {
    fit <- glmmTMB(formula, transform(races, time = numFactor(year), one = factor(1)), family = binomial)
    if (fit$fit$convergence != 0 || !fit$sdr$pdHess) stop("glmmTMB did not converge")
    theta <- unname(getME(fit, "theta"))
    list(
      estimates = c(by_label(fixef(fit)$cond), ar1_sigma = exp(theta[1]), ar1_rho = exp(-exp(theta[2]))),
      standard_errors = by_label(sqrt(diag(vcov(fit)$cond)))
    )
  }, request$repeats)
}

tasks$glmmtmb_zero_inflated <- function(request) {
  attach_package("glmmTMB")
  rows <- as.data.frame(request$frame)
  control <- glmmTMBControl(parallel = list(n = parallel::detectCores(), autopar = TRUE))
  time_warm(function() {
    fit <- glmmTMB(as.formula(request$formula), rows, nbinom2, as.formula(request$zeros), control = control)
    if (fit$fit$convergence != 0 || !fit$sdr$pdHess) stop("glmmTMB did not converge")
    zeros <- by_label(fixef(fit)$zi)
    list(
      estimates = c(by_label(fixef(fit)$cond), setNames(zeros, paste0("zero_", names(zeros))), nb_alpha = sigma(fit)),
      standard_errors = by_label(sqrt(diag(vcov(fit)$cond)))
    )
  }, request$repeats)
}

tasks$gam <- function(request) {
  attach_package("mgcv")
  rows <- as.data.frame(request$frame)
  time_warm(function() {
    list(eta = gam(y ~ s(x, bs = "cr", k = 10), request$family, rows, method = "ML")$linear.predictors)
  }, request$repeats)
}

# In processor time. The formula may use X and L, which hold the lags 0 to 21 of temp and the roots of those lags.
tasks$gam_formula <- function(request) {
  attach_package("mgcv")
  library(splines)
  rows <- as.data.frame(request$frame)
  if (grepl("X, L", request$formula, fixed = TRUE)) {
    X <- embed(rows$temp, 22)
    rows <- c(as.list(rows[-(1:21), ]), list(X = X, L = sqrt(col(X) - 1)))
  }
  fit <- function() gam(as.formula(request$formula), request$family, rows, method = "ML")
  gam(dist ~ te(speed, k = 3), poisson, datasets::cars, method = "ML")  # This loads the code.
  seconds <- numeric(request$repeats)
  for (i in seq_along(seconds)) seconds[i] <- sum(system.time(found <- fit())[1:2])
  list(seconds = median(seconds), eta = as.vector(found$linear.predictors))
}

tasks$glmer_intercept <- function(request) {
  attach_package("lme4")
  diaries <- as.data.frame(request$frame)
  time_warm(function() {
    fit <- glmer(headache ~ after + (1 | id), diaries, family = binomial, nAGQ = request$points)
    if (fit@optinfo$conv$opt != 0) stop("glmer did not converge")
    list(
      estimates = c(by_label(fixef(fit)), "id_sd[Intercept]" = unname(getME(fit, "theta"))),
      standard_errors = by_label(sqrt(diag(as.matrix(vcov(fit)))))
    )
  }, request$repeats)
}

tasks$clmm_intercept <- function(request) {
  attach_package("ordinal")
  trial <- as.data.frame(request$frame)
  time_warm(function() {
    fit <- clmm(factor(severity) ~ drug * root + (1 | id), data = transform(trial, id = factor(id)), nAGQ = request$points)
    errors <- sqrt(diag(vcov(fit)))[names(fit$beta)]
    list(estimates = by_label(fit$beta), standard_errors = by_label(errors))
  }, request$repeats)
}

tasks$lmer_crossed <- function(request) {
  attach_package("lme4")
  readings <- as.data.frame(request$frame)
  fit <- function(rows) {
    fit <- lmer(o3 ~ 1 + (1 | hour) + (1 | weekday) + (1 | month) + (1 | year) + (1 | station), rows)
    sds <- vapply(VarCorr(fit), function(v) sqrt(v[1]), 0)
    list(
      estimates = c(by_label(fixef(fit)), as.list(setNames(sds, sprintf("%s_sd[Intercept]", names(sds)))), sigma = sigma(fit)),
      standard_errors = by_label(sqrt(diag(as.matrix(vcov(fit)))))
    )
  }
  # A fit to a few rows loads the code, off the clock.
  suppressMessages(suppressWarnings(fit(readings[seq(1, nrow(readings), length.out = 2000), ])))
  start <- now()
  estimates <- fit(readings)
  c(list(seconds = now() - start), estimates)
}

tasks$glmmtmb <- function(request) {
  attach_package("glmmTMB")
  fit <- glmmTMB(as.formula(request$formula), as.data.frame(request$frame), family = request$family)
  if (fit$fit$convergence != 0) stop("glmmTMB did not converge")
  list(estimates = by_label(fixef(fit)$cond), standard_errors = by_label(sqrt(diag(vcov(fit)$cond))))
}

tasks$glmmtmb_once <- function(request) {
  attach_package("glmmTMB")
  rows <- as.data.frame(request$frame)
  seconds <- function(rows, threads) {
    control <- glmmTMBControl(parallel = list(n = threads, autopar = threads > 1))
    start <- now()
    glmmTMB(as.formula(request$formula), rows, family = request$family, control = control)
    now() - start
  }
  # A fit to a few rows loads the code, off the clock.
  suppressWarnings(seconds(head(rows, 500), 1))
  list(seconds = min(seconds(rows, 1), seconds(rows, parallel::detectCores())))
}

# Seasonal endemic and autoregressive parts, an endemic level for each unit, and spread that falls as a power of distance.
tasks$hhh4 <- function(request) {
  attach_package("surveillance")
  counts <- request$counts
  orders <- request$orders
  dimnames(orders) <- list(colnames(counts), colnames(counts))
  seasonal <- function(f) addSeason2formula(f, period = request$period)
  fitted <- seq(2, request$start - 1)
  # A unit without cases has no finite level.
  levels <- if (all(colSums(counts[fitted, ]) > 0)) ~ 0 + fe(1, unitSpecific = TRUE) else ~1
  model <- list(
    family = "NegBin1",
    subset = fitted,
    ar = list(f = seasonal(~1)),
    ne = list(f = ~1, weights = W_powerlaw(max(orders))),
    end = list(f = seasonal(levels), offset = request$shares)
  )
  start <- now()
  first <- hhh4(sts(counts, frequency = request$period, neighbourhood = orders), model)
  fit_seconds <- now() - start
  # Its "first" would fit once more, to the same times.
  type <- if (request$rolling) "rolling" else "final"
  ahead <- oneStepAhead(first, c(request$start, nrow(counts)) - 1, type = type, verbose = FALSE)
  list(
    seconds = now() - start, fit_seconds = fit_seconds, loglik = first$loglikelihood,
    weekly_log_scores = I(-unname(rowMeans(scores(ahead, "logs", individual = TRUE, reverse = FALSE))))
  )
}

# The improved Farrington algorithm, with the settings of Noufaily and others (2013) and no least number of cases.
tasks$farrington <- function(request) {
  attach_package("surveillance")
  control <- list(
    range = seq(request$start, nrow(request$counts)), alpha = 0.01, b = 5, w = 3, noPeriods = 10,
    weightsThreshold = 2.58, pastWeeksNotIncluded = 26, pThresholdTrend = 1, thresholdMethod = "nbPlugin",
    limit54 = c(0, 4), glmWarnings = FALSE
  )
  seconds <- system.time(found <- farringtonFlexible(sts(request$counts, frequency = 52), control))
  list(alarms = I(as.vector(alarms(found)) %in% TRUE), seconds = seconds[["user.self"]] + seconds[["sys.self"]])
}

need("jsonlite")
paths <- commandArgs(trailingOnly = TRUE)
request <- jsonlite::read_json(paths[1], simplifyVector = TRUE)
jsonlite::write_json(tasks[[request$task]](request), paths[2], auto_unbox = TRUE, digits = NA)
