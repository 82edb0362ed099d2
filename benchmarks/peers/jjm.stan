// Jack mackerel under bayeshom's default priors. Gears 1 to G are the fleets, and 1 to O have their
// own selectivity. The parameters are one vector, whitened by their posterior covariance.
functions {
  vector tiled_product(data array[,] matrix tile, vector z) {
    int tiles = size(tile);
    int side = rows(tile[1, 1]);
    vector[tiles * side] padded = append_row(z, rep_vector(0, tiles * side - rows(z)));
    vector[tiles * side] product;
    array[tiles] vector[side] parts;
    for (i in 1:tiles) {
      vector[side] total;
      parts[i] = segment(padded, (i - 1) * side + 1, side);
      total = tile[i, 1] * parts[1];
      for (j in 2:i) total += tile[i, j] * parts[j];
      product[((i - 1) * side + 1):(i * side)] = total;
    }
    return head(product, rows(z));
  }
}
data {
  int Y; int A; int L; int G; int O; int I; int P; int Q;
  vector[P] centre; matrix[P, P] spread;
  real M; real spawning; real steepness; row_vector[A] mature_weight; array[Y + A - 1] int on_curve;
  array[O] int K; array[O] int steps; array[O, Y] int period; array[O] int mean_from; array[O] int mean_to;
  array[O] real curvature_sd; array[O] real dome_sd; array[O] matrix[A, A] shapes; array[O] matrix[Y, A] step_sd;
  array[G + I] matrix[Y, A] weight; array[G + I] matrix[Y, A] counts; matrix[Y, L] length_counts; int length_fleet; matrix[A, L] key;
  array[G + I] vector[Y] log_observed; array[G + I] vector[Y] precision_root;
  array[I] int source; array[I] real timing; array[I] matrix[Y, Q] past_step;
  real recruitment_mu; vector[I] q_mu;
}
transformed data {
  row_vector[A] unfished;
  row_vector[A] early_weight = mature_weight * exp(-spawning * M);
  array[G + I] int aged;
  // `spread` is lower triangular, so it is applied in tiles, without those above the diagonal.
  int tiles = 14;
  int side = (P + tiles - 1) %/% tiles;
  array[tiles, tiles] matrix[side, side] tile;
  {
    matrix[tiles * side, tiles * side] padded = rep_matrix(0, tiles * side, tiles * side);
    padded[1:P, 1:P] = spread;
    for (i in 1:tiles) for (j in 1:i) tile[i, j] = block(padded, (i - 1) * side + 1, (j - 1) * side + 1, side, side);
  }
  for (a in 1:A) unfished[a] = exp(-M * (a - 1));
  unfished[A] /= 1 - exp(-M);
  for (g in 1:(G + I)) aged[g] = sum(counts[g]) > 0;
}
parameters { vector[P] z; }
model {
  vector[P] x = centre + tiled_product(tile, z);
  real sigma = exp(x[3]);
  real alpha = exp(x[1]) * 4 * steepness / (5 * steepness - 1);
  real beta = exp(x[1]) * dot_product(unfished, early_weight) * (1 - steepness) / (5 * steepness - 1);
  vector[Y + A - 1] log_recruits = segment(x, 4, Y + A - 1);
  int at = Y + A + 3;
  array[O] matrix[Y, A] S; array[G] matrix[Y, A] F; matrix[Y, A] Z = rep_matrix(M, Y, A);
  matrix[Y, A] survival; matrix[Y, A] N; matrix[Y, A] spawners; matrix[Y, A] caught_per_f;
  vector[Y + A - 1] expected;
  row_vector[A] now = exp(x[2]) * unfished;
  real parents = 0;
  vector[Q] q_step = tail(x, Q);

  for (o in 1:O) {
    int k = K[o];
    matrix[k - 1, A] basis = shapes[o][1:(k - 1)];
    matrix[steps[o] + 1, k - 1] walk;
    matrix[steps[o], k - 1] shocks = to_matrix(segment(x, at + k - 1, steps[o] * (k - 1)), steps[o], k - 1, 0);
    matrix[steps[o] + 1, A] curves;
    row_vector[A] first;
    walk[1] = segment(x, at, k - 1)';
    first = walk[1] * basis;
    at += (steps[o] + 1) * (k - 1);
    target += -0.5 * dot_self(walk[1]) / 4 - 0.5 * dot_self(to_vector(shocks));
    target += -0.5 * dot_self(first[3:A] - 2 * first[2:(A - 1)] + first[1:(A - 2)]) / square(curvature_sd[o]);
    for (a in 6:k) if (first[a - 1] > first[a]) target += -0.5 * square((first[a - 1] - first[a]) / dome_sd[o]);
    for (b in 1:steps[o]) walk[b + 1] = walk[b] + shocks[b] .* step_sd[o][b, 1:(k - 1)];
    curves = exp(walk * basis);
    curves = diag_pre_multiply(inv(curves[, mean_from[o]:mean_to[o]] * rep_vector(1.0 / (mean_to[o] - mean_from[o] + 1), mean_to[o] - mean_from[o] + 1)), curves);
    S[o] = curves[period[o]];
  }
  for (g in 1:G) {
    vector[Y] log_f = segment(x, at + 1, Y);
    target += -0.5 * square((x[at] - log(0.03)) / 3) - 0.5 * dot_self(log_f - x[at]) / 25;
    at += Y + 1;
    F[g] = diag_pre_multiply(exp(log_f), S[g]);
    Z += F[g];
  }
  survival = exp(-Z);
  spawners = diag_post_multiply(exp(-spawning * Z), mature_weight);
  for (t in 1:(Y + A - 1)) {
    int y = t - A + 1;
    row_vector[A] left;
    expected[t] = on_curve[t] ? log(alpha * parents / (beta + parents)) : x[2];
    now[1] = exp(log_recruits[t]);
    if (y >= 1) N[y] = now;
    parents = y < 1 ? dot_product(now, early_weight) : dot_product(now, spawners[y]);
    left = y < 1 ? now * exp(-M) : now .* survival[y];
    now[2:A] = left[1:(A - 1)];
    now[A] += left[A];
  }
  caught_per_f = N .* (1 - survival) ./ Z;
  for (g in 1:(G + I)) {
    matrix[Y, A] seen = g <= G ? caught_per_f .* F[g] : N .* exp(-timing[g - G] * Z) .* S[source[g - G]];
    vector[Y] log_total = log(rows_dot_product(seen, weight[g]));
    if (g > G) log_total += x[at + g - G - 1] + past_step[g - G] * q_step;
    target += -0.5 * dot_self((log_observed[g] - log_total) .* precision_root[g]);
    if (aged[g]) target += sum(counts[g] .* log(seen)) - dot_product(counts[g] * rep_vector(1, A), log(seen * rep_vector(1, A)));
    if (g == length_fleet) {
      matrix[Y, L] measured = seen * key;
      target += sum(length_counts .* log(measured)) - dot_product(length_counts * rep_vector(1, L), log(measured * rep_vector(1, L)));
    }
  }
  target += -0.5 * dot_self(x[1:2] - recruitment_mu) / 2.25 - 0.5 * square((x[3] - log(0.6)) / 0.4);
  target += -0.5 * dot_self(log_recruits - expected) / square(sigma) - (Y + A - 1) * x[3];
  target += -0.5 * dot_self(segment(x, at, I) - q_mu) / 16 - 0.5 * dot_self(q_step) / 4;
}
