// Regression with a stationary latent AR(1), non-centred: the parameters are the path's innovations.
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
  vector[N] z;
}
model {
  vector[G] decay;
  vector[G] step_sd;
  vector[N] u;
  for (g in 1:G) {
    decay[g] = rho ^ gaps[g];
    step_sd[g] = sigma * sqrt(1 - square(decay[g]));
  }
  u[1] = sigma * z[1];
  for (t in 2:N) {
    int g = gap_index[t - 1];
    u[t] = fma(decay[g], u[t - 1], step_sd[g] * z[t]);
  }

  alpha ~ normal(intercept_mean, intercept_sd);
  beta ~ normal(0, beta_sd);
  sigma ~ normal(0, sigma_sd);
  z ~ std_normal();

  if (family == 1) {
    if (K > 0) y ~ bernoulli_logit_glm(Xc, alpha + u, beta);
    else y ~ bernoulli_logit(alpha + u);
  } else {
    if (K > 0) y ~ poisson_log_glm(Xc, alpha + u, beta);
    else y ~ poisson_log(alpha + u);
  }
}
generated quantities {
  real intercept = alpha;
  for (k in 1:K) intercept -= x_mean[k] * beta[k];
}
