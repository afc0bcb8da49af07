// Biller's Model 2, non-centred: three ordered categories; for each threshold a trend, a season and correlated
// unit effects; and drifting coefficients. The season is written as random walks times fixed harmonics.
functions {
  vector walk(vector z, real sigma) {
    return sigma * cumulative_sum(z);
  }
  // The first month serves only as a lag, so it is not among the fitted times.
  vector centred(vector path) {
    return path - mean(path[2:]);
  }
}
data {
  int<lower=1> N;
  int<lower=1> T;
  int<lower=1> J;
  int<lower=1> K;
  int<lower=1> H;
  array[3] int<lower=0> counts;  // the rows are sorted by their category
  array[N] int<lower=1, upper=T> month;
  array[N] int<lower=1, upper=J> firm;
  matrix[N, K] X;
  array[2] vector[N] drifting;
  array[H] vector[T] harmonic;
  vector[2] first_prior;  // normal, at the covariate means
  vector[2] distance_prior;  // gamma
  vector<lower=0>[K] beta_sd;
  real<lower=0> pattern_sd;
  vector<lower=0>[4] scales;  // half-normal: firm, dynamic, trend, seasonal
}
transformed data {
  row_vector[K] x_mean = rep_row_vector(1.0 / N, N) * X;
  matrix[N, K] Xc = X - rep_matrix(x_mean, N);
  int low = counts[1];
  int middle = counts[1] + counts[2];
}
parameters {
  real<offset=first_prior[1]> first;
  real<lower=0> raw_distance;
  vector[K] beta;
  vector<lower=0>[2] firm_sd;
  real<lower=-1, upper=1> firm_cor;
  vector<lower=0>[2] raw_dynamic;
  vector<lower=0>[2] raw_trend;
  vector<lower=0>[2] raw_seasonal;
  array[2] vector[J] firm_z;
  array[2] vector[T] dynamic_z;
  array[2] vector[T] trend_z;
  array[2, H] vector[T] seasonal_z;
  array[2] vector[H] pattern;
}
transformed parameters {
  // Rescaled so that chains start where the thresholds do not cross.
  real apart = 6 * raw_distance;
  vector[2] dynamic_sigma = 0.05 * raw_dynamic;
  vector[2] trend_sigma = 0.05 * raw_trend;
  vector[2] seasonal_sigma = 0.01 * raw_seasonal;
}
model {
  vector[N] shared = Xc * beta;
  array[2] vector[J] effect;
  array[2] vector[T] cut;
  vector[middle] c1;
  vector[N - low] c2;
  effect[1] = firm_sd[1] * firm_z[1];
  effect[2] = firm_sd[2] * (firm_cor * firm_z[1] + sqrt(1 - square(firm_cor)) * firm_z[2]);
  for (k in 1:2) {
    shared += drifting[k] .* centred(walk(dynamic_z[k], dynamic_sigma[k]))[month];
    cut[k] = first + (k - 1) * apart - centred(walk(trend_z[k], trend_sigma[k]));
    for (h in 1:H) {
      cut[k] -= (pattern[k, h] + walk(seasonal_z[k, h], seasonal_sigma[k])) .* harmonic[h];
      seasonal_z[k, h] ~ std_normal();
    }
    firm_z[k] ~ std_normal();
    dynamic_z[k] ~ std_normal();
    trend_z[k] ~ std_normal();
    pattern[k] ~ normal(0, pattern_sd);
  }
  c1 = cut[1][month[:middle]] - effect[1][firm[:middle]] - shared[:middle];
  c2 = cut[2][month[(low + 1):]] - effect[2][firm[(low + 1):]] - shared[(low + 1):];
  // F(c2) - F(c1) = F(c2) (1 - F(c1)) (1 - exp(c1 - c2)), which lets Stan's vectorised densities do the work.
  append_array(rep_array(1, low), rep_array(0, counts[2])) ~ bernoulli_logit(c1);
  append_array(rep_array(1, counts[2]), rep_array(0, counts[3])) ~ bernoulli_logit(c2);
  target += sum(log1m_exp(c1[(low + 1):] - c2[:counts[2]]));

  first ~ normal(first_prior[1], first_prior[2]);
  target += gamma_lpdf(apart | distance_prior[1], distance_prior[2]);
  beta ~ normal(0, beta_sd);
  firm_sd ~ normal(0, scales[1]);
  target += log1m(square(firm_cor));  // LKJ(2)
  target += normal_lpdf(dynamic_sigma | 0, scales[2]);
  target += normal_lpdf(trend_sigma | 0, scales[3]);
  target += normal_lpdf(seasonal_sigma | 0, scales[4]);
}
generated quantities {
  vector[2] threshold = first + x_mean * beta + [0, apart]';
}
