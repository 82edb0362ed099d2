# Runs one peer on a job file and writes its draws and timings. Called by speed.py.
# Usage: Rscript run.R JOB.json RESULT.json
suppressMessages(library(jsonlite))
arguments <- commandArgs(trailingOnly = TRUE)
job <- fromJSON(arguments[1])
seconds <- function(expression) unname(system.time(expression)["elapsed"])

sample_jags <- function() {
  suppressMessages(library(rjags))
  chain <- function(number) {
    init <- c(job$init, list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 10 * job$seed + number))
    model <- jags.model(job$file, job$data, init, n.adapt = 1000, quiet = TRUE)
    update(model, 4000, progress.bar = "none")
    as.matrix(coda.samples(model, job$monitor, 100000, thin = 20, progress.bar = "none"))
  }
  time <- seconds(chains <- parallel::mclapply(1:4, chain, mc.cores = job$cores))
  list(seconds = time, step_seconds = NA, divergences = NA,
       draws = sapply(colnames(chains[[1]]), function(n) t(sapply(chains, function(x) x[, n])), simplify = FALSE))
}

fit_tmb <- function() {
  suppressMessages(library(TMB))
  compile_time <- seconds(compile(job$file, flags = "-O2"))
  dyn.load(dynlib(sub(".cpp$", "", job$file)))
  map_time <- seconds({
    model <- MakeADFun(job$data, job$init, DLL = "cape_tmb", silent = TRUE)
    lower <- ifelse(names(model$par) == "log_width", log(2.7), -Inf)
    lower[which(names(model$par) == "log_sigma")[3:4]] <- log(0.1)
    best <- nlminb(model$par, model$fn, model$gr, lower = lower, control = list(iter.max = 2000, eval.max = 3000))
    suppressWarnings(sdreport(model, best$par))
  })
  # Through the compiled tape directly, so that R's own overhead is not counted against TMB.
  tape <- model$env$ADFun
  gradient_time <- seconds(for (i in 1:20000) TMB:::EvalADFunObject(tape, best$par, order = 1)) / 20000
  list(compile_seconds = compile_time, map_seconds = map_time, gradient_seconds = gradient_time, objective = best$objective)
}

laplace_tmb <- function() {
  suppressMessages(library(TMB))
  compile(job$file, flags = "-O2")
  dyn.load(dynlib("sam_tmb"))
  time <- seconds({
    model <- MakeADFun(job$data, job$init, random = c("n", "f"), DLL = "sam_tmb", silent = TRUE)
    best <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 2000, eval.max = 3000))
    sdreport(model, best$par)
  })
  list(seconds = time, objective = best$objective)
}

write_json(get(job$action)(), arguments[2], auto_unbox = TRUE, digits = NA, na = "null")
