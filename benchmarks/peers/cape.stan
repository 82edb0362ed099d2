// The Cape ASPM under bayeshom's default priors. Fleet 1 is pelagic, 2 demersal, 3 midwater.
functions {
  real bent(real rate) {
    return rate > 0.9 ? 0.9 + 0.09 * tanh((rate - 0.9) / 0.09) : rate;
  }
  matrix curves(vector lengths, vector peak, vector width) {
    matrix[rows(peak), rows(lengths)] s;
    for (b in 1:rows(peak)) {
      vector[rows(lengths)] g = exp(-0.5 * square((lengths - peak[b]) / width[b]));
      s[b] = g' / mean(g[1:31]);  // 10-40 cm
    }
    return s;
  }
  real lengths_lp(matrix caught, matrix root, real sigma) {
    matrix[rows(caught), cols(caught)] p = diag_pre_multiply(inv(caught * rep_vector(1, cols(caught))), caught);
    return 0.35 * normal_lpdf(to_vector(root) | sqrt(to_vector(p)), sigma);
  }
}
data {
  int Y; int A; int first_deviation; int n_deviations;
  matrix[Y, 3] catches; int pattern[Y, 3];
  row_vector[A] spawning_weight; row_vector[A] mid_weight;
  matrix[3, A] pelagic; matrix[5, 4] block_shares;
  vector[41] demersal_lengths; matrix[41, A] demersal_key; matrix[41, A] demersal_weight;
  vector[51] midwater_lengths; matrix[51, A] midwater_key; matrix[51, A] midwater_weight;
  matrix[A, 9] to_bins;
  int n[7];
  int autumn_row[n[1]]; vector[n[1]] autumn; vector[n[1]] autumn_variance;
  int spring_row[n[2]]; vector[n[2]] spring; vector[n[2]] spring_variance;
  int desert_diamond_row[n[3]]; vector[n[3]] desert_diamond; vector[n[3]] dip_depth;
  int dual_rights_row[n[4]]; vector[n[4]] dual_rights;
  int spring_lengths_row[n[5]]; matrix[n[5], 9] spring_lengths;
  int autumn_lengths_row[n[6]]; matrix[n[6], 9] autumn_lengths;
  int midwater_lengths_row[n[7]]; matrix[n[7], 9] midwater_lengths_root;
  vector[2] steepness_prior; real capacity_mu; vector[2] q_mu; real peak_mu; real width_mu;
}
transformed data {
  real half = exp(-0.15);
  row_vector[A] unfished;
  for (a in 1:A) unfished[a] = exp(-0.3 * (a - 1));
  unfished[A] /= 1 - exp(-0.3);
}
parameters {
  real<lower=0> carrying_capacity; real<lower=0, upper=1> steepness_raw; real<lower=0> sigma_recruitment;
  vector[n_deviations] recruitment_deviation;
  vector<lower=0>[4] selectivity_peak_demersal; vector<lower=0>[4] selectivity_width_demersal;
  vector<lower=0>[1] selectivity_peak_midwater; vector<lower=0>[1] selectivity_width_midwater;
  real<lower=0> q_autumn; real<lower=0> q_spring; real<lower=0> q_desert_diamond; real<lower=0> q_dual_rights;
  real<lower=0> sigma_added_autumn; real<lower=0> sigma_added_spring;
  real<lower=0> sigma_desert_diamond; real<lower=0> sigma_dual_rights; real<lower=0> dip_desert_diamond;
  real<lower=0> sigma_spring_lengths; real<lower=0> sigma_autumn_lengths; real<lower=0> sigma_midwater_lengths;
}
model {
  real h = 0.2 + 0.8 * steepness_raw;
  real R0 = carrying_capacity / dot_product(unfished, spawning_weight);
  real alpha = 4 * h * R0 / (5 * h - 1);
  real beta = carrying_capacity * (1 - h) / (5 * h - 1);
  matrix[5, 41] dem = block_shares * curves(demersal_lengths, selectivity_peak_demersal, selectivity_width_demersal);
  matrix[1, 51] mid = curves(midwater_lengths, selectivity_peak_midwater, selectivity_width_midwater);
  matrix[9, A] S = append_row(append_row(pelagic, dem * demersal_key), mid * midwater_key);
  matrix[9, A] W = append_row(append_row(diag_post_multiply(pelagic, mid_weight), dem * demersal_weight), mid * midwater_weight);
  matrix[Y, A] N; matrix[Y, 3] B;
  row_vector[A] now = R0 * unfished;
  for (y in 1:Y) {
    real ssb = dot_product(now, spawning_weight);
    row_vector[A] harvest = rep_row_vector(0, A);
    row_vector[A] tonnes = rep_row_vector(0, A);
    row_vector[A] left;
    int k = y - first_deviation + 1;
    now[1] = alpha * ssb / (beta + ssb);
    if (k >= 1 && k <= n_deviations) now[1] *= exp(recruitment_deviation[k] - 0.5 * square(sigma_recruitment));
    N[y] = now;
    for (f in 1:3) if (catches[y, f] > 0) {
      B[y, f] = half * dot_product(now, W[pattern[y, f]]);
      harvest += catches[y, f] / B[y, f] * S[pattern[y, f]];
    }
    if (max(harvest) > 0.9) {  // the shortfall is taken from the survivors
      real shortfall = 0;
      real available = 0;
      real rate;
      for (f in 1:3) if (catches[y, f] > 0) tonnes += catches[y, f] / B[y, f] * half * now .* W[pattern[y, f]];
      for (a in 1:A) if (harvest[a] > 0) {
        real taken = bent(harvest[a]);
        shortfall += tonnes[a] * (1 - taken / harvest[a]);
        available += tonnes[a] * taken / harvest[a] * (1 - taken);
        harvest[a] = taken;
      }
      rate = shortfall / available;
      if (rate > 0.9) target += -0.5 * square(log(rate / 0.9) / 0.02);
      harvest += bent(rate) * harvest .* (1 - harvest);
    }
    left = square(half) * (now .* (1 - harvest));
    now[2:A] = left[1:(A - 1)];
    now[A] += left[A];
  }
  autumn ~ lognormal(log(q_autumn * B[autumn_row, 2]), sqrt(autumn_variance + square(sigma_added_autumn)));
  spring ~ lognormal(log(q_spring * B[spring_row, 2]), sqrt(spring_variance + square(sigma_added_spring)));
  desert_diamond ~ lognormal(log(q_desert_diamond * (1 + (dip_desert_diamond - 1) * dip_depth) .* B[desert_diamond_row, 3]), sigma_desert_diamond);
  dual_rights ~ lognormal(log(q_dual_rights * B[dual_rights_row, 3]), sigma_dual_rights);
  target += lengths_lp((N[spring_lengths_row] .* S[pattern[spring_lengths_row, 2]]) * to_bins, spring_lengths, sigma_spring_lengths);
  target += lengths_lp((N[autumn_lengths_row] .* S[pattern[autumn_lengths_row, 2]]) * to_bins, autumn_lengths, sigma_autumn_lengths);
  target += lengths_lp((N[midwater_lengths_row] .* S[pattern[midwater_lengths_row, 3]]) * to_bins, midwater_lengths_root, sigma_midwater_lengths);

  carrying_capacity ~ lognormal(capacity_mu, 0.7);
  steepness_raw ~ beta(steepness_prior[1], steepness_prior[2]);
  sigma_recruitment ~ lognormal(log(0.5), 0.3);
  recruitment_deviation ~ normal(0, sigma_recruitment);
  append_row(selectivity_peak_demersal, selectivity_peak_midwater) ~ lognormal(peak_mu, 0.4);
  append_row(selectivity_width_demersal, selectivity_width_midwater) ~ lognormal(width_mu, 0.5);
  q_autumn ~ lognormal(log(0.75), 0.25);
  q_spring ~ lognormal(log(0.75), 0.5);
  [q_desert_diamond, q_dual_rights]' ~ lognormal(q_mu, 2);
  [sigma_added_autumn, sigma_added_spring] ~ gamma(2, 8);
  [sigma_desert_diamond, sigma_dual_rights] ~ lognormal(log(0.3), 0.5);
  dip_desert_diamond ~ lognormal(log(0.5), 0.8);
  [sigma_spring_lengths, sigma_autumn_lengths, sigma_midwater_lengths] ~ lognormal(log(0.1), 0.7);
}
