// The Cape ASPM under bayeshom's default priors. Fleet 1 is pelagic, 2 demersal, 3 midwater.
// The model's own parameters have a cliff at the edge of collapse, where Stan diverges. So it has
// bayeshom's sampling coordinates (bayeshom/assessments/aspm), after a given linear map.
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
  // Next year's numbers without recruits, each fleet's biomass, and the rate of the second pulse.
  row_vector year(row_vector now, row_vector catches, array[] int pattern, matrix S, matrix W) {
    int A = cols(now);
    real half = exp(-0.15);
    row_vector[A] harvest = rep_row_vector(0, A);
    row_vector[A + 4] next = rep_row_vector(0, A + 4);
    row_vector[A] left;
    for (f in 1:3) if (catches[f] > 0) {
      next[A + f] = half * dot_product(now, W[pattern[f]]);
      harvest += catches[f] / next[A + f] * S[pattern[f]];
    }
    if (max(harvest) > 0.9) {  // the shortfall is taken from the survivors
      row_vector[A] tonnes = rep_row_vector(0, A);
      real shortfall = 0;
      real available = 0;
      for (f in 1:3) if (catches[f] > 0) tonnes += catches[f] / next[A + f] * half * now .* W[pattern[f]];
      for (a in 1:A) {
        real taken = bent(harvest[a]);
        real share = harvest[a] > 0.9 ? taken / harvest[a] : 1;
        shortfall += tonnes[a] * (1 - share);
        available += tonnes[a] * share * (1 - taken);
        harvest[a] = taken;
      }
      next[A + 4] = shortfall / available;
      harvest += bent(next[A + 4]) * harvest .* (1 - harvest);
    }
    left = square(half) * (now .* (1 - harvest));
    next[2:A] = left[1:(A - 1)];
    next[A] += left[A];
    return next;
  }
  // Beverton-Holt recruits, where `unfished` holds the numbers for a K of 1.
  real recruits(real ssb, real K, real h, row_vector unfished) {
    return 4 * h * K * unfished[1] * ssb / (K * (1 - h) + (5 * h - 1) * ssb);
  }
  // The SSB after the given catches, and their strain.
  vector run_in_years(real K, real h, row_vector unfished, row_vector weight, matrix catches, array[,] int pattern, matrix S, matrix W) {
    int A = cols(unfished);
    row_vector[A] now = K * unfished;
    real strain = 0;
    for (y in 1:rows(catches)) {
      row_vector[A + 4] next = year(now, catches[y], pattern[y], S, W);
      if (next[A + 4] > 30) return [0, 1e30]';  // far beyond the penalty's wall, and gradients would overflow
      now = next[1:A];
      now[1] = recruits(dot_product(now, weight), K, h, unfished);
      if (next[A + 4] > 0) strain += (next[A + 4] / 0.9) ^ 16;
    }
    return [dot_product(now, weight), strain]';
  }
  // The logit of steepness, from its coordinate.
  real unshifted(real K, real v, int early, row_vector unfished, row_vector weight, matrix catches, array[,] int pattern, matrix S, matrix W) {
    real strain = run_in_years(K, 1, unfished, weight, catches[1:early], pattern, S, W)[2];
    return v - 5 * (1 - 1 / (1 + (strain + 1e-30) ^ 0.25));
  }
  // K's coordinate, before its log is taken. It rises with K.
  real level(real K, real v, int early, row_vector unfished, row_vector weight, matrix catches, array[,] int pattern, matrix S, matrix W) {
    real h = 0.2 + 0.8 * inv_logit(unshifted(K, v, early, unfished, weight, catches, pattern, S, W));
    vector[2] left = run_in_years(K, h, unfished, weight, catches, pattern, S, W);
    return left[1] / (1 + left[2]);
  }
  // K for that coordinate, and the log of the Jacobian: a bracketed secant in squares, then a Newton step.
  vector capacity(real u, real v, int early, row_vector unfished, row_vector weight, matrix catches, array[,] int pattern, matrix S, matrix W) {
    real old = square(6 * max(catches * rep_vector(1, 3)));
    real x = exp(2 * u) + old;
    real old_miss = -1;
    real low = 0;
    real high = positive_infinity();
    real miss; real secant; real slope; real move; vector[3] near;
    for (i in 1:80) {
      miss = square(level(sqrt(x), v, early, unfished, weight, catches, pattern, S, W)) / exp(2 * u) - 1;
      if (miss < 0) low = x; else high = x;
      secant = miss == old_miss ? x : x - miss * (x - old) / (miss - old_miss);
      old = x;
      old_miss = miss;
      x = abs(miss) < 2e-3 || (low < secant && secant < fmin(high, 3 * x)) ? secant : (low + fmin(high, 3 * x)) / 2;
      if (abs(miss) < 2e-3) break;
    }
    if (!(abs(miss) < 2e-3)) reject("No K gives that SSB.");
    for (i in 1:3) near[i] = log(level(sqrt(x) * exp(1e-5 * (i - 2)), v, early, unfished, weight, catches, pattern, S, W));
    slope = (near[3] - near[1]) / 2e-5;
    move = (u - near[2]) / slope;
    return [sqrt(x) * exp(move), log(x) / 2 + move - log(slope + (near[1] - 2 * near[2] + near[3]) / 1e-10 * move)]';
  }
  real lengths_lp(matrix caught, matrix root, real sigma) {
    matrix[rows(caught), cols(caught)] p = diag_pre_multiply(inv(caught * rep_vector(1, cols(caught))), caught);
    return 0.35 * normal_lpdf(to_vector(root) | sqrt(to_vector(p)), sigma);
  }
}
data {
  int Y; int A; int first_deviation; int n_deviations; int early;
  matrix[Y, 3] catches; array[Y, 3] int pattern;
  row_vector[A] spawning_weight; row_vector[A] mid_weight;
  matrix[3, A] pelagic; matrix[5, 4] block_shares;
  vector[41] demersal_lengths; matrix[41, A] demersal_key; matrix[41, A] demersal_weight;
  vector[51] midwater_lengths; matrix[51, A] midwater_key; matrix[51, A] midwater_weight;
  matrix[A, 9] to_bins;
  array[7] int n;
  array[n[1]] int autumn_row; vector[n[1]] autumn; vector[n[1]] autumn_variance;
  array[n[2]] int spring_row; vector[n[2]] spring; vector[n[2]] spring_variance;
  array[n[3]] int desert_diamond_row; vector[n[3]] desert_diamond; vector[n[3]] dip_depth;
  array[n[4]] int dual_rights_row; vector[n[4]] dual_rights;
  array[n[5]] int spring_lengths_row; matrix[n[5], 9] spring_lengths;
  array[n[6]] int autumn_lengths_row; matrix[n[6], 9] autumn_lengths;
  array[n[7]] int midwater_lengths_row; matrix[n[7], 9] midwater_lengths_root;
  vector[2] steepness_prior; real capacity_mu; vector[2] q_mu; real peak_mu; real width_mu;
  vector[n_deviations + 25] centre; matrix[n_deviations + 25, n_deviations + 25] spread;
}
transformed data {
  int run_in = first_deviation - 1;
  row_vector[A] unfished;
  for (a in 1:A) unfished[a] = exp(-0.3 * (a - 1));
  unfished[A] /= 1 - exp(-0.3);
  unfished /= dot_product(unfished, spawning_weight);
}
parameters {
  vector[n_deviations + 25] z;
}
transformed parameters {
  real carrying_capacity; real steepness_raw; real sigma_recruitment;
  vector[n_deviations] recruitment_deviation;
  vector[4] selectivity_peak_demersal; vector[4] selectivity_width_demersal;
  vector[1] selectivity_peak_midwater; vector[1] selectivity_width_midwater;
  real q_autumn; real q_spring; real q_desert_diamond; real q_dual_rights;
  real sigma_added_autumn; real sigma_added_spring; real sigma_desert_diamond; real sigma_dual_rights;
  real dip_desert_diamond; real sigma_spring_lengths; real sigma_autumn_lengths; real sigma_midwater_lengths;
  real log_jacobian; real penalty = 0;
  matrix[9, A] S; matrix[Y, A] N; matrix[Y, 3] B;
  {
    vector[n_deviations + 25] free = centre + spread * z;
    vector[n_deviations + 25] p = exp(free);
    real h; vector[2] found; matrix[5, 41] dem; matrix[1, 51] mid; matrix[9, A] W; row_vector[A] now;
    real mean_recruits = mean(free[26:]);
    vector[n_deviations] log_recruits = mean_recruits + (free[26:] - mean_recruits) * exp(0.6 * free[3]);
    sigma_recruitment = p[3];
    selectivity_peak_demersal = p[4:7]; selectivity_width_demersal = p[8:11];
    selectivity_peak_midwater = p[12:12]; selectivity_width_midwater = p[13:13];
    q_autumn = p[14]; q_spring = p[15]; q_desert_diamond = p[16]; q_dual_rights = p[17];
    sigma_added_autumn = p[18]; sigma_added_spring = p[19];
    sigma_desert_diamond = p[20]; sigma_dual_rights = p[21]; dip_desert_diamond = p[22];
    sigma_spring_lengths = p[23]; sigma_autumn_lengths = p[24]; sigma_midwater_lengths = p[25];

    dem = block_shares * curves(demersal_lengths, selectivity_peak_demersal, selectivity_width_demersal);
    mid = curves(midwater_lengths, selectivity_peak_midwater, selectivity_width_midwater);
    S = append_row(append_row(pelagic, dem * demersal_key), mid * midwater_key);
    W = append_row(append_row(diag_post_multiply(pelagic, mid_weight), dem * demersal_weight), mid * midwater_weight);
    found = capacity(free[1], free[2], early, unfished, spawning_weight, catches[1:run_in], pattern, S, W);
    carrying_capacity = found[1];
    steepness_raw = inv_logit(unshifted(found[1], free[2], early, unfished, spawning_weight, catches, pattern, S, W));
    h = 0.2 + 0.8 * steepness_raw;
    log_jacobian = found[2] + log(steepness_raw * (1 - steepness_raw)) + sum(free[3:25]) + (n_deviations - 1) * 0.6 * free[3];

    now = carrying_capacity * unfished;
    for (y in 1:Y) {
      int k = y - run_in;
      row_vector[A + 4] next;
      now[1] = recruits(dot_product(now, spawning_weight), carrying_capacity, h, unfished);
      if (k >= 1 && k <= n_deviations) {
        recruitment_deviation[k] = log_recruits[k] - log(now[1]) + 0.5 * square(sigma_recruitment);
        now[1] = exp(log_recruits[k]);
      }
      N[y] = now;
      next = year(now, catches[y], pattern[y], S, W);
      now = next[1:A];
      B[y] = next[(A + 1):(A + 3)];
      if (next[A + 4] > 0.9) penalty += 0.5 * square(log(next[A + 4] / 0.9) / 0.02);
    }
  }
}
model {
  target += log_jacobian - penalty;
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
  [q_desert_diamond, q_dual_rights]' ~ lognormal(q_mu, 2.0);
  [sigma_added_autumn, sigma_added_spring] ~ gamma(2, 8);
  [sigma_desert_diamond, sigma_dual_rights] ~ lognormal(log(0.3), 0.5);
  dip_desert_diamond ~ lognormal(log(0.5), 0.8);
  [sigma_spring_lengths, sigma_autumn_lengths, sigma_midwater_lengths] ~ lognormal(log(0.1), 0.7);
}
