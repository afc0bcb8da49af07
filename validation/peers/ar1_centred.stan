// Regression with a stationary latent AR(1), centred. The linear predictor itself is the parameter, so
// the coefficients do not trade off against the path where the data are strong.
data {
  int<lower=2> N;
  int<lower=0> K;
  matrix[N, K] X;  // no intercept column
  array[N] int<lower=0> y;
  array[N] int time;  // strictly increasing
  int<lower=1, upper=2> family;  // 1: Bernoulli-logit, 2: Poisson-log
  real intercept_mean;  // of the intercept at the covariate means
  real<lower=0> intercept_sd;
  vector<lower=0>[K] beta_sd;
  real<lower=0> sigma_sd;
}
transformed data {
  vector[K] x_mean;
  matrix[N, K] Xc;
  // Powers of rho are taken once for each distinct gap.
  int G = 0;
  array[N - 1] int gaps = rep_array(0, N - 1);
  array[N - 1] int gap_index = rep_array(0, N - 1);
  for (k in 1:K) {
    x_mean[k] = mean(X[, k]);
    Xc[, k] = X[, k] - x_mean[k];
  }
  for (t in 1:(N - 1)) {
    int gap = time[t + 1] - time[t];
    if (gap < 1) reject("time must be strictly increasing; see row ", t + 1);
    for (g in 1:G) if (gaps[g] == gap) gap_index[t] = g;
    if (gap_index[t] == 0) {
      G += 1;
      gaps[G] = gap;
      gap_index[t] = G;
    }
  }
}
parameters {
  real<offset=intercept_mean> alpha;
  vector[K] beta;
  real<lower=0> sigma;
  real<lower=-1, upper=1> rho;
  vector[N] eta;
}
model {
  vector[G] decay;
  vector[G] step_sd;
  vector[N] u;
  for (g in 1:G) {
    decay[g] = rho ^ gaps[g];
    step_sd[g] = sigma * sqrt(1 - square(decay[g]));
  }
  if (K > 0) u = eta - alpha - Xc * beta;
  else u = eta - alpha;

  alpha ~ normal(intercept_mean, intercept_sd);
  beta ~ normal(0, beta_sd);
  sigma ~ normal(0, sigma_sd);
  // u is a shift of eta, so there is no Jacobian.
  target += normal_lpdf(u[1] | 0, sigma);
  // A scalar scale costs one logarithm instead of N.
  if (G == 1) target += normal_lpdf(tail(u, N - 1) | decay[1] * head(u, N - 1), step_sd[1]);
  else target += normal_lpdf(tail(u, N - 1) | decay[gap_index] .* head(u, N - 1), step_sd[gap_index]);

  if (family == 1) y ~ bernoulli_logit(eta);
  else y ~ poisson_log(eta);
}
generated quantities {
  real intercept = alpha;
  for (k in 1:K) intercept -= x_mean[k] * beta[k];
}
