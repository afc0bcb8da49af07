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
  packages <- c("rstan", "glmmTMB", "lme4", "ordinal")
  need(packages)
  c(list(R = as.character(getRversion())), sapply(packages, packageDescription, fields = "Version", simplify = FALSE))
}

tasks$compile <- function(request) {
  need(c("rstan", "BH"))
  attach_package("rstan")
  # Debian's BH holds no headers: Boost is on the compiler's own path, and rstan only needs a folder that exists.
  if (!dir.exists(rstan_options("boost_lib"))) rstan_options(boost_lib = tempdir())
  start <- now()
  model <- stan_model(request$source, auto_write = FALSE)
  seconds <- now() - start
  saveRDS(model, request$model, compress = FALSE)
  list(seconds = seconds)
}

tasks$sample <- function(request) {
  attach_package("rstan")
  model <- readRDS(request$model)
  # rstan's own R-hat and ESS are not sampling, so they are kept out of the time.
  assignInNamespace("throw_sampler_warnings", function(object) NULL, "rstan")
  data <- lapply(request$data, function(item) {
    values <- as.numeric(unlist(item$values))
    if (length(item$shape) == 0) values else array(values, item$shape)
  })
  # A first call loads the model and rstan's R code, off the clock.
  sampling(model, data = data, seed = request$seed, chains = 1, iter = 2, init_r = request$init_radius, refresh = 0)
  # Each forked chain would send its copy of the loaded binary back, which costs about 2 s a run.
  assign("dso_bin", raw(0), envir = model@dso@.CXXDSOMISC)
  gc()
  start <- now()
  fit <- sampling(
    model, data = data, pars = request$parameters, seed = request$seed, chains = request$chains,
    cores = request$cores, warmup = request$tune, iter = request$tune + request$draws,
    init_r = request$init_radius, control = list(adapt_delta = request$adapt_delta), refresh = 0
  )
  seconds <- now() - start
  # rstan reports a failed chain in a message and carries on.
  if (fit@mode != 0 || fit@sim$chains != request$chains) stop("Stan did not sample every chain")
  draws <- as.array(fit)
  labels <- setdiff(dimnames(draws)$parameters, "lp__")
  list(
    seconds = seconds,
    draws = sapply(labels, function(label) I(as.vector(draws[, , label])), simplify = FALSE),
    divergences = get_num_divergent(fit),
    gradients = sum(vapply(get_sampler_params(fit), function(chain) sum(chain[, "n_leapfrog__"]), 0))
  )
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

need("jsonlite")
paths <- commandArgs(trailingOnly = TRUE)
request <- jsonlite::read_json(paths[1], simplifyVector = TRUE)
jsonlite::write_json(tasks[[request$task]](request), paths[2], auto_unbox = TRUE, digits = NA)
