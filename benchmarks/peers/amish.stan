// AMISH as the annex sets it up, under bayeshom's default priors. Ages 0-11; the survey sees 1-11.
functions {
  vector log_selectivities(vector coefficients, int ages, int first, int last) {
    int k = rows(coefficients);
    vector[ages] s = append_row(coefficients, rep_vector(coefficients[k], ages - k));
    return s - log(mean(exp(s[first:last])));
  }
  real roughness(vector s, int middle, int k, real dome_sd) {
    int ages = rows(s);
    real total = dot_self(s[3:ages] - 2 * s[2:(ages - 1)] + s[1:(ages - 2)]);
    for (a in middle:k) if (s[a - 1] > s[a]) total += square((s[a - 1] - s[a]) / dome_sd);
    return total / 2;
  }
}
data {
  int Y; int A; int n_survey; array[Y] int period; array[n_survey] int survey_row;
  row_vector[A] M; matrix[Y, A] mature_weight; matrix[Y, A] catch_weight; matrix[n_survey, A - 1] survey_weight;
  vector[Y] catches; vector[Y] catch_sd; vector[n_survey] index; vector[n_survey] index_sd; real timing;
  matrix[Y, A] catch_counts; matrix[n_survey, A - 1] survey_counts;
  // Orthonormal bases of the vectors that sum to zero
  matrix[Y, Y - 1] f_basis; matrix[8, 7] fishery_basis; matrix[7, 6] survey_basis;
  real recruitment_mu; real q_mu;
}
transformed data {
  row_vector[A] unfished;
  row_vector[A] early_weight = mature_weight[1] .* exp(-0.04 * M);
  unfished[1] = 1;
  for (a in 2:A) unfished[a] = unfished[a - 1] * exp(-M[a - 1]);
  unfished[A] /= 1 - exp(-M[A]);
}
parameters {
  real<lower=0> unfished_recruitment; real<lower=0> sigma_recruitment; real<lower=0> mean_f; real<lower=0> q;
  vector[Y + A - 1] log_recruits;  // as deviations, they make the chains diverge
  vector[Y - 1] f_free; matrix[7, 3] fishery_free; vector[6] survey_free;
}
transformed parameters {
  vector[Y + A - 1] recruitment_deviation;
  real B0 = unfished_recruitment * dot_product(unfished, early_weight);
  real alpha = unfished_recruitment * 3.2 / 3;
  real beta = B0 * 0.2 / 3;
  vector[A - 1] log_survey = log_selectivities(survey_basis * survey_free, A - 1, 2, 7);
  matrix[3, A] log_selectivity; matrix[Y, A] caught; matrix[n_survey, A - 1] seen;
  {
    matrix[Y, A] F; matrix[Y, A] Z; matrix[Y, A] survival; matrix[Y, A] weight; matrix[Y, A] N;
    row_vector[A] now = unfished_recruitment * unfished;
    row_vector[A] early_survival = exp(-M);
    for (b in 1:3) log_selectivity[b] = log_selectivities(fishery_basis * col(fishery_free, b), A, 1, A)';
    F = diag_pre_multiply(mean_f * exp(f_basis * f_free), exp(log_selectivity)[period]);
    Z = F + rep_matrix(M, Y);
    survival = exp(-Z);
    weight = mature_weight .* exp(-0.04 * Z);
    for (t in 1:(Y + A - 1)) {
      int y = t - A + 1;
      real ssb = y < 1 ? dot_product(now, early_weight) : dot_product(now, weight[y]);
      row_vector[A] left;
      recruitment_deviation[t] = log_recruits[t] - log(alpha * ssb / (beta + ssb));
      now[1] = exp(log_recruits[t]);
      if (y >= 1) N[y] = now;
      left = now .* (y < 1 ? early_survival : survival[y]);
      now[2:A] = left[1:(A - 1)];
      now[A] += left[A];
    }
    caught = N .* F ./ Z .* (1 - survival);
    seen = diag_post_multiply(N[survey_row, 2:A] .* exp(-timing * Z[survey_row, 2:A]), exp(log_survey));
  }
}
model {
  for (b in 1:3) target += -roughness(log_selectivity[b]', 6, 8, 1.9);
  target += -roughness(log_survey, 5, 7, 10);
  to_vector(log_selectivity[2:3] - log_selectivity[1:2]) ~ normal(0, 0.8);
  catches ~ lognormal(log(rows_dot_product(caught, catch_weight)), catch_sd);
  index ~ lognormal(log(q * rows_dot_product(seen, survey_weight)), index_sd);
  target += sum(catch_counts .* log(caught)) - dot_product(catch_counts * rep_vector(1, A), log(caught * rep_vector(1, A)));
  target += sum(survey_counts .* log(seen)) - dot_product(survey_counts * rep_vector(1, A - 1), log(seen * rep_vector(1, A - 1)));

  unfished_recruitment ~ lognormal(recruitment_mu, 1.5);
  sigma_recruitment ~ lognormal(log(0.6), 0.4);
  recruitment_deviation ~ normal(0, sigma_recruitment);
  mean_f ~ lognormal(log(0.1), 0.8);
  q ~ lognormal(q_mu, 1.5);
  f_free ~ normal(0, 0.7);
  to_vector(fishery_free) ~ normal(0, 2);
  survey_free ~ normal(0, 2);
}
