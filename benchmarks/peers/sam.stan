// North Sea herring as our `sam` has it under the default priors: one fleet with equally
// correlated steps in F, a random walk in recruitment, and independent observations.
data {
  int Y;
  int A;
  int K;
  int Q;
  int S;
  int n_catch;
  int n_index;
  array[A] int group;
  matrix[Y, A] M;
  array[n_catch] int catch_cell;
  array[n_catch] int catch_sd;
  array[n_index] int index_cell;
  array[n_index] int index_sd;
  array[n_index] int index_q;
  vector[n_catch] log_catch;
  vector[n_index] log_index;
  vector[n_index] timing;
  vector[Q] q_mu;
  vector[A] first_n_mu;
  vector[K] first_f_mu;
}
parameters {
  matrix[Y, A] n;
  matrix[Y, K] f;
  vector[Q] log_q;
  vector<lower=0>[S] sigma;
  real<lower=0> sigma_recruitment;
  real<lower=0> sigma_survival;
  real<lower=0> sigma_f;
  real<lower=-1.0 / (K - 1), upper=1> rho;
}
model {
  matrix[Y, K] rate = exp(f);
  matrix[Y, A] Z = rate[:, group] + M;
  matrix[Y - 1, A] left = n[1:(Y - 1)] - Z[1:(Y - 1)];
  matrix[Y - 1, K] change = f[2:Y] - f[1:(Y - 1)];
  vector[Y - 1] common = change * rep_vector(1.0 / K, K);
  vector[Y * A] all_n = to_vector(n);
  vector[Y * A] all_z = to_vector(Z);
  vector[n_catch] z = all_z[catch_cell];
  real along = square(sigma_f) * (1 + (K - 1) * rho);
  real across = square(sigma_f) * (1 - rho);

  n[1] ~ normal(first_n_mu, 3);
  f[1] ~ normal(first_f_mu, 2);
  log_q ~ normal(q_mu, 3);
  sigma ~ lognormal(log(0.3), 1);
  sigma_recruitment ~ lognormal(log(0.6), 0.7);
  sigma_survival ~ lognormal(log(0.15), 1);
  sigma_f ~ lognormal(log(0.2), 1);
  target += -dot_self(square(square(to_vector(rate) / 4)));  // the highest F

  n[2:Y, 1] ~ normal(n[1:(Y - 1), 1], sigma_recruitment);
  // Age by age: CmdStan 2.39 gave a wrong density for to_vector of these two blocks.
  for (a in 2:(A - 1)) n[2:Y, a] ~ normal(left[:, a - 1], sigma_survival);
  n[2:Y, A] ~ normal(left[:, A] + log1p_exp(left[:, A - 1] - left[:, A]), sigma_survival);
  // The multivariate normal, by the two eigenvalues of its covariance.
  target += -0.5 * (K * dot_self(common) * (1 / along - 1 / across) + dot_self(to_vector(change)) / across);
  target += -0.5 * (Y - 1) * (log(along) + (K - 1) * log(across));

  log_catch ~ normal(all_n[catch_cell] + to_vector(f[:, group])[catch_cell] + log((1 - exp(-z)) ./ z), sigma[catch_sd]);
  log_index ~ normal(log_q[index_q] + all_n[index_cell] - timing .* all_z[index_cell], sigma[index_sd]);
}
