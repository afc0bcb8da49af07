// Bernoulli panel GLARMA with unit effects on the intercept and two slopes: equation 17 of Dunsmuir,
// McKendry and Dean. The first and third effects are correlated; the second is independent.
data {
  int<lower=1> J;
  int<lower=1> T;
  int<lower=1> G;
  array[J] int<lower=1, upper=G> group;
  array[J, T] int<lower=0, upper=1> y;
  array[J] vector[T] x2;
  array[J] vector[T] x3;
  real intercept_mean;  // of the intercept at the covariate means
  real<lower=0> intercept_sd;
  vector<lower=0>[2] beta_sd;
  vector<lower=0>[3] sd_scale;
  real<lower=0> phi_sd;
  int<lower=0, upper=1> centred;
}
transformed data {
  // The covariates stay uncentred: centring would change which effects are independent.
  array[J] matrix[T, 3] X;
  vector[2] x_mean = rep_vector(0, 2);
  for (j in 1:J) {
    X[j] = append_col(rep_vector(1, T), append_col(x2[j], x3[j]));
    x_mean[1] += mean(x2[j]) / J;
    x_mean[2] += mean(x3[j]) / J;
  }
}
parameters {
  real<offset=intercept_mean> alpha;
  vector[2] beta;
  vector<lower=0>[3] effect_sd;
  real<lower=-1, upper=1> effect_cor;
  vector<lower=-1, upper=1>[G] phi;
  array[3] vector[J] raw;  // the units' coefficients if centred, else standard normals
}
transformed parameters {
  real intercept = alpha - dot_product(x_mean, beta);
}
model {
  real slope = effect_cor * effect_sd[3];
  real rest_sd = effect_sd[3] * sqrt(1 - square(effect_cor));
  matrix[3, J] coef;
  if (centred) {
    raw[1] ~ normal(intercept, effect_sd[1]);
    raw[2] ~ normal(beta[1], effect_sd[2]);
    raw[3] ~ normal(beta[2] + slope / effect_sd[1] * (raw[1] - intercept), rest_sd);
    for (k in 1:3) coef[k] = raw[k]';
  } else {
    for (k in 1:3) raw[k] ~ std_normal();
    coef[1] = (intercept + effect_sd[1] * raw[1])';
    coef[2] = (beta[1] + effect_sd[2] * raw[2])';
    coef[3] = (beta[2] + slope * raw[1] + rest_sd * raw[3])';
  }

  alpha ~ normal(intercept_mean, intercept_sd);
  beta ~ normal(0, beta_sd);
  effect_sd ~ normal(0, sd_scale);
  phi ~ normal(0, phi_sd);
  target += log1m(square(effect_cor));  // LKJ(2) in two dimensions

  for (j in 1:J) {
    vector[T] eta = X[j] * col(coef, j);
    real unit_phi = phi[group[j]];
    real z = 0;
    for (t in 2:T) {
      // The Pearson residual is exp(-eta / 2) after a one and -exp(eta / 2) after a zero.
      if (y[j, t - 1]) z = unit_phi * (z + exp(-0.5 * eta[t - 1]));
      else z = unit_phi * (z - exp(0.5 * eta[t - 1]));
      eta[t] += z;
    }
    y[j] ~ bernoulli_logit(eta);
  }
}
