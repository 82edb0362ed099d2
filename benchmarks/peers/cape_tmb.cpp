// The Cape ASPM under the published priors. Fleet 0 is pelagic, 1 demersal, 2 midwater.
#include <TMB.hpp>

template <class Type>
matrix<Type> curves(vector<Type> lengths, vector<Type> peak, vector<Type> width) {
  matrix<Type> s(peak.size(), lengths.size());
  for (int b = 0; b < peak.size(); b++) {
    vector<Type> z = (lengths - peak(b)) / width(b), g = exp(Type(-0.5) * z * z);
    s.row(b) = g * (Type(31) / g.head(31).sum());
  }
  return s;
}

template <class Type>
Type normal(Type residual, Type sigma) { return log(sigma) + Type(0.5) * pow(residual / sigma, 2); }

template <class Type>
Type lengths_term(const matrix<Type>& N, const matrix<Type>& S, const matrix<int>& pattern, int fleet,
                  vector<int> rows, const matrix<Type>& bins, const matrix<Type>& root, Type sigma) {
  Type squares = 0;
  for (int i = 0; i < rows.size(); i++) {
    int y = rows(i) - 1;
    matrix<Type> caught = N.row(y).cwiseProduct(S.row(pattern(y, fleet) - 1)) * bins;
    Type total = caught.sum();
    for (int l = 0; l < 9; l++) squares += pow(root(i, l) - sqrt(caught(0, l) / total), 2);
  }
  return Type(0.35) * (Type(root.size()) * log(sigma) + Type(0.5) * squares / (sigma * sigma));
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(first_deviation); DATA_MATRIX(catches); DATA_IMATRIX(pattern);
  DATA_VECTOR(spawning_weight); DATA_VECTOR(mid_weight); DATA_MATRIX(pelagic); DATA_MATRIX(block_shares);
  DATA_VECTOR(demersal_lengths); DATA_MATRIX(demersal_key); DATA_MATRIX(demersal_weight);
  DATA_VECTOR(midwater_lengths); DATA_MATRIX(midwater_key); DATA_MATRIX(midwater_weight); DATA_MATRIX(to_bins);
  DATA_IVECTOR(autumn_row); DATA_VECTOR(autumn); DATA_VECTOR(autumn_variance);
  DATA_IVECTOR(spring_row); DATA_VECTOR(spring); DATA_VECTOR(spring_variance);
  DATA_IVECTOR(desert_diamond_row); DATA_VECTOR(desert_diamond); DATA_VECTOR(dip_depth);
  DATA_IVECTOR(dual_rights_row); DATA_VECTOR(dual_rights);
  DATA_IVECTOR(spring_lengths_row); DATA_MATRIX(spring_lengths);
  DATA_IVECTOR(autumn_lengths_row); DATA_MATRIX(autumn_lengths);
  DATA_IVECTOR(midwater_lengths_row); DATA_MATRIX(midwater_lengths_root);
  PARAMETER(log_capacity); PARAMETER_VECTOR(deviation); PARAMETER_VECTOR(log_peak); PARAMETER_VECTOR(log_width);
  PARAMETER_VECTOR(log_q); PARAMETER(log_dip); PARAMETER_VECTOR(log_sigma);

  int Y = catches.rows(), A = spawning_weight.size();
  vector<Type> peak = exp(log_peak), width = exp(log_width), sigma = exp(log_sigma), now(A), ssb(Y);
  matrix<Type> dem = block_shares * curves<Type>(demersal_lengths, peak.head(4), width.head(4));
  matrix<Type> mid = curves<Type>(midwater_lengths, peak.tail(1), width.tail(1));
  matrix<Type> S(9, A), W(9, A), N(Y, A), B(Y, 3);
  S << pelagic, dem * demersal_key, mid * midwater_key;
  W << pelagic * mid_weight.matrix().asDiagonal(), dem * demersal_weight, mid * midwater_weight;
  Type K = exp(log_capacity), half = exp(Type(-0.15)), objective = 0;
  for (int a = 0; a < A; a++) now(a) = exp(Type(-0.3 * a));
  now(A - 1) /= 1 - exp(Type(-0.3));
  now *= K / (now * spawning_weight).sum();
  Type alpha = Type(3 / 2.75) * now(0), beta = K * Type(0.25 / 2.75);
  for (int y = 0; y < Y; y++) {
    int k = y - first_deviation + 1;
    ssb(y) = (now * spawning_weight).sum();
    now(0) = alpha * ssb(y) / (beta + ssb(y));
    if (k >= 0 && k < deviation.size()) now(0) *= exp(deviation(k) - Type(0.125));
    N.row(y) = now;
    vector<Type> harvest(A), left(A);
    harvest.setZero();
    for (int f = 0; f < 3; f++) if (catches(y, f) > 0) {
      B(y, f) = half * N.row(y).dot(W.row(pattern(y, f) - 1));
      harvest += catches(y, f) / B(y, f) * vector<Type>(S.row(pattern(y, f) - 1));
    }
    for (int a = 0; a < A; a++) {
      Type beyond = CppAD::CondExpGt(harvest(a), Type(0.9), harvest(a) - Type(0.9), Type(0));
      objective += Type(1250) * pow(log(1 + beyond / Type(0.9)), 2);
      left(a) = now(a) * half * half * (1 - harvest(a) + beyond - Type(0.09) * tanh(beyond / Type(0.09)));
    }
    now.tail(A - 1) = left.head(A - 1);
    now(A - 1) += left(A - 1);
  }
  for (int i = 0; i < autumn.size(); i++)
    objective += normal(log(autumn(i) / (Type(0.75) * B(autumn_row(i) - 1, 1))), sqrt(autumn_variance(i) + sigma(0) * sigma(0)));
  for (int i = 0; i < spring.size(); i++)
    objective += normal(log(spring(i) / B(spring_row(i) - 1, 1)) - log_q(0), sqrt(spring_variance(i) + sigma(1) * sigma(1)));
  for (int i = 0; i < desert_diamond.size(); i++) {
    Type seen = (1 + (exp(log_dip) - 1) * dip_depth(i)) * B(desert_diamond_row(i) - 1, 2);
    objective += normal(log(desert_diamond(i) / seen) - log_q(1), sigma(2));
  }
  for (int i = 0; i < dual_rights.size(); i++)
    objective += normal(log(dual_rights(i) / B(dual_rights_row(i) - 1, 2)) - log_q(2), sigma(3));
  objective += lengths_term(N, S, pattern, 1, spring_lengths_row, to_bins, spring_lengths, sigma(4));
  objective += lengths_term(N, S, pattern, 1, autumn_lengths_row, to_bins, autumn_lengths, sigma(5));
  objective += lengths_term(N, S, pattern, 2, midwater_lengths_row, to_bins, midwater_lengths_root, sigma(6));
  for (int k = 0; k < deviation.size(); k++) objective += normal(deviation(k), Type(0.5));
  ADREPORT(ssb);
  return objective;
}
