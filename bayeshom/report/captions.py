"""What to look for in each figure."""

STANDARD_GRAPHS = (
    "The standard graphs; a band is a 95% interval. Look at where the last years lie against the "
    "lines: F should be below its lines, and the stock above its own."
)
# A fit's plots by name, and a study's by its kind and name.
CAPTIONS = {
    "trajectories": "The stock's history. Bands that widen in the last years show how little "
    "the data yet say of them. A point fit beside the posterior should lie within its band.",
    "kobe": "The stock's path against MSY. Green is a stock above both BMSY and "
    "Blim, lightly fished, and red the reverse. Look at how much of the last year's cloud lies in "
    "each.",
    "by_age": "Estimates by age. Look for an age that stands apart from its neighbours.",
    "data": "Which data exist in which year. The stock is poorly known where only catches do.",
    "indices": "Each series beside its fit. Nearly all points should lie in the band, and the "
    "residuals should show no trend or long run of one sign.",
    "compositions": "Left, the fit over all years. Right, the residuals: rows, columns or "
    "diagonals of one colour point to selectivity, odd years or misjudged year classes.",
    "compositions_by_year": "Each year's composition. Look for years in which the line misses "
    "the bars' peak, and for strong year classes that it does not follow.",
    "one_step": "Each value against its prediction from earlier data. Look for rows, columns or "
    "cohorts of one colour, and for more than one bubble in twenty above 2 SD.",
    "process_residuals": "How far the stock and F stepped from what their processes expected. Look "
    "for runs of one colour, which point to a change that the model lacks, as in M.",
    "fits_at_age": "Data and fit by age. A line through every point means that the model trusts "
    "that series almost wholly.",
    "selectivity": "Selectivity by fleet or survey. A curve that falls at old ages implies old "
    "fish that the gear never sees, which add to SSB.",
    "fishing_at_age": "F by age. Look for ages that move against the rest.",
    "stock_recruit": "Recruits against their parents, marked with the year in which they "
    "recruited. Look at whether the points reach the "
    "stock sizes at which the curve bends; if not, its bend is an assumption.",
    "priors": "Each posterior beside its prior. Where the two are alike the data have said "
    "nothing, and where the posterior lies in the prior's tail they disagree.",
    "sampler": "The chains should overlap like a band of noise, and the two energy curves should "
    "be about as wide.",
    "retro peels": "Fits without the last years. Ends that lie on one side of the full fit, year "
    "after year, show a bias.",
    "compare trajectories": "The fits overlaid. Look for lines outside one another's bands.",
    "compare bridge": "From the last advice to the new one, a cause at a time. Look for the "
    "longest bars, and at whether they come from data or from assumptions.",
    "sensitivity advice": "The advised catch when each prior, fixed value or scenario is changed "
    "on its own. Long bars mark what the advice rests on. A risk is that of the base advice, and "
    "is shown where it passes 5%.",
    "prior_layers layers": "What is known before any data, from the catches alone, and from all "
    "the data. Where the last two boxes are alike, the other data have added little.",
    "tipping_points changes": "How far each prior or fixed value must move to turn a decision. A "
    "step is one SD of a prior, twice its width, or a factor of 1.36 in M. Short bars mark "
    "decisions that are easily turned.",
    "value_of_information ranking": "What knowing each parameter, or one more observation, would "
    "be worth. The longest bars show where research would help the advice most.",
    "sensitivity tornado": "How far each other prior moves the medians. Long bars mark "
    "conclusions that rest on a prior.",
    "sensitivity priors": "Posteriors under each prior. A thick line that follows its thin one "
    "has learnt little from the data.",
    "sensitivity trajectories": "The stock under each prior. Look at whether the trend holds "
    "where the level does not.",
    "sensitivity risk": "The risk of each catch under each prior, with two Monte Carlo errors. "
    "Advice is robust where the lines lie together.",
    "sensitivity trials": "How far the medians move when a prior is shifted by one SD or made "
    "twice as wide, or a fixed value or a bound is moved. Long bars mark what a conclusion "
    "rests on.",
    "sensitivity power_scaling": "What a doubled weight on each prior or series would do. Long "
    "bars in opposite directions are in conflict.",
    "diagnose prior_predictive": "Histories from the priors, which should span all that you think "
    "possible. Once they are held to the catch, their gap to the posterior is what the other data "
    "have added.",
    "diagnose leave_one_out": "Fits without each series. A line far from the rest marks a "
    "series that decides the result.",
    "simtest errors": "Errors on simulated data. Boxes should be centred on zero.",
    "calibration ranks": "The bars should be level. A slope shows bias, and a U shows intervals "
    "that are too narrow.",
    "bootstrap estimates": "Estimates from resampled residuals. Look for long tails or two peaks.",
    "profile profile": "The objective with the parameter held. Values within about 2 of the "
    "minimum fit as well as the best; terms with minima far apart are in conflict.",
    "project fans": "The future under each scenario. Judge the risk by the lower edge of a band.",
    "project kobe": "Where each scenario takes the stock. Look for those that end in green.",
    "mse trade_offs": "Each rule's catch against its risk and its variability. The best lie low "
    "and to the right; ICES takes a risk 3 below the dotted line as precautionary.",
    "mse trajectories": "Each rule's futures. The thin lines are single ones, the same in every "
    "row: they show the swings that a fishery would meet, which a median hides.",
    "forecast options": "The first options, each held to the end. Look at the price in SSB "
    "of each catch.",
    "refpoints equilibrium": "The long term at each F. Where the catch's peak is flat, a lower F "
    "gives up little catch for much less risk.",
}
