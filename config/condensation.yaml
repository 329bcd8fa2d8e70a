# The tracker of Philomin, Duraiswami and Davis, "Quasi-random sampling for Condensation" (2000).
# The detector runs on the first frame only; from there, outlines alone follow those people.
# To take up newcomers as well, add --detect-every 10. docs/papers.md tells how well it does.
/**:
  ros__parameters:
    input:
      mode: mono
    detector:
      every: 100000
    tracker:
      motion: zero_order
      ego: none  # the wide process noise stands for the camera's motion too
      cues: shape
      shape_modes: 8  # with position, scale and lean: 12 dimensions
      sampler: sobol
      particles: 2000
      wide_share: 0.1
