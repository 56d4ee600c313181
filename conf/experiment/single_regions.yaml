# @package _global_
# The paper's Fig. 8: each region alone.
defaults: [paper, _self_]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      regions: >-
        L-Frontal,L-Cingulate,L-M2,L-M1,L-Head,L-Forepaw,L-Hindpaw,L-Barrel,L-Shoulder,L-Trunk,
        L-Retrosplenial,L-ParietalMedial,L-ParietalLateral,L-ParietalPosterior,L-V2Medial,L-V1,
        L-V2Lateral,L-Auditory
