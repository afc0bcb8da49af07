// Poisson GLARMA with moving-average terms in the Pearson residuals, which are zero before the start.
data {
  int<lower=1> N;
  int<lower=0> K;
  matrix[N, K] X;  // no intercept column
  array[N] int<lower=0> y;
  int<lower=1> Q;
  array[Q] int<lower=1> lags;
  real intercept_mean;  // of the intercept at the covariate means
  real<lower=0> intercept_sd;
  vector<lower=0>[K] beta_sd;
  real<lower=0> theta_sd;
}
transformed data {
  vector[N] count = to_vector(y);
  vector[K] x_mean;
  matrix[N, K] Xc;
  for (k in 1:K) {
    x_mean[k] = mean(X[, k]);
    Xc[, k] = X[, k] - x_mean[k];
  }
}
parameters {
  real<offset=intercept_mean> alpha;
  vector[K] beta;
  vector[Q] theta;
}
model {
  vector[N] eta;
  vector[N] root_mu;
  vector[N] residual;
  if (K > 0) eta = alpha + Xc * beta;
  else eta = rep_vector(alpha, N);
  for (t in 1:N) {
    for (q in 1:Q) if (t > lags[q]) eta[t] = fma(theta[q], residual[t - lags[q]], eta[t]);
    root_mu[t] = exp(0.5 * eta[t]);
    residual[t] = count[t] / root_mu[t] - root_mu[t];
  }

  alpha ~ normal(intercept_mean, intercept_sd);
  beta ~ normal(0, beta_sd);
  theta ~ normal(0, theta_sd);
  // y ~ poisson_log(eta), without taking the exponentials a second time.
  target += dot_product(count, eta) - dot_self(root_mu);
}
generated quantities {
  real intercept = alpha;
  for (k in 1:K) intercept -= x_mean[k] * beta[k];
}
