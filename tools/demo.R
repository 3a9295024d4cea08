# Fits, summarises and predicts on R's case-control study of oesophageal cancer.
library(keenglm)

study <- esoph
study[1:3] <- lapply(study[1:3], factor, ordered = FALSE)
fit <- keenglm(cbind(ncases, ncontrols) ~ agegp + alcgp + tobgp, binomial, study)
print(summary(fit))
print(anova(fit, test = "Chisq"))

people <- data.frame(agegp = "55-64", alcgp = levels(study$alcgp), tobgp = "0-9g/day")
cat("\nThe share of cases by alcohol intake, with 95% intervals:\n")
print(cbind(people, predict(fit, people, type = "response", interval = "confidence")), digits = 3)
