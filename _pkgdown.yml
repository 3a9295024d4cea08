destination: .build/site

template:
  bootstrap: 5

reference:
  - title: Overview
    contents: [keenglm-package, keenglm_differences, keenglm_combinations, keenglm_packages, keenglm_conditions]
  - title: Fit
    contents: [keenglm, keenglm_xy, keenglm_nb, keenglm_fit, keenglm_control, power_link, keenglm_info]
  - title: Responses with many zeros
    contents: [keenglm_tweedie, keenglm_hurdle, keenglm_two_part]
  - title: Errors, tests and intervals
    contents: [summary.keenglm, keenglm_vcov, confint.keenglm, anova.keenglm, drop1.keenglm]
  - title: Constraints and absorbed effects
    contents: [constrain, estimable, null_space, absorbed_effects]
  - title: Predictions and effects
    contents: [predict.keenglm, average_effects, plot.keenglm_effects, deviance.keenglm, keenglm_model]
  - title: Check a fit
    contents: [plot.keenglm, diagnostics, influence.keenglm, separation]
  - title: Penalised paths
    contents: [keenglm_path, coef.keenglm_path]
  - title: Data larger than memory
    contents: [keenglm_chunked, chunks_csv, chunks_files]
  - title: Read, save and convert a fit
    contents: [keenglm_accessors, keenglm_lm_methods, slim, as_glm]

articles:
  - title: Guides
    navbar: ~
    contents:
      - getting-started
      - inference
      - reporting-effects
      - absorbed-effects
      - many-zeros
      - penalised
      - rank-deficient
      - when-a-fit-goes-wrong
      - large-data
