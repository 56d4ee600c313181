defaults:
  - _self_
  - data: simulated
  - data@pool: null # a second cohort: data@pool=manifest pool.path=FILE
  - task: auto
  - epoch: scored
  - graph: natural
  - split: auto
  - trainer: default
  - model: paper
  - augment: none
  - experiment: null

regions: all # left, right, a name, names joined with +, or a list
seed: 0

loss:
  gamma: 2.0 # the exponent of the focal loss; 0 is cross-entropy
  weight: 1.0 # a factor on the loss of every state
  balance: none # or, to help rare states, weights or sampling

select: kappa # which validation metric picks the pass to keep: kappa, accuracy or loss; or last
patience: null # stop after this many passes without a better one
calibrate: true # fit a temperature on the validation set

init: null # fine-tune this model: published, a model.pt, or one of the authors' checkpoints
freeze: false # fit only its last layer, as a logistic regression

cache:
  graphs: true # or false, to build them as they are needed; the results are the same

loader:
  workers: 0 # processes that read batches; useful only with a GPU
  start_method: null # fork or spawn

optimizer: null # AdamW, unless you name another: optimizer._target_=torch.optim.SGD
callbacks: null # Lightning's: callbacks.NAME._target_=CLASS callbacks.NAME.monitor=val_kappa
logger: csv # or tensorboard, or any of Lightning's: logger._target_=CLASS
overwrite: false # replace what is in the run's folder
dry_run: false # only print the jobs, and the downloads, disk and time that they need

hydra:
  callbacks:
    dry_run: # stored sweeps name this class too, so it must not move
      _target_: mvgcnn.training.dry_run.jobs.StopForDryRun
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S}
  sweep:
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S}
  job:
    name: train
    config:
      override_dirname:
        exclude_keys: [dry_run]
  # Hydra would overwrite an earlier run's config before that run is noticed.
  output_subdir: null
  job_logging:
    root:
      level: WARNING
      handlers: [file]
    handlers:
      file:
        encoding: utf-8
        errors: backslashreplace
  help:
    app_name: mvgcnn train
    template: |
      Train and test a model. Settings are written key=value; -m sweeps over a,b,c.

        mvgcnn train                                    the simulated cohort
        mvgcnn train experiment=paper                   PhysioNet, with the paper's protocol
        mvgcnn train data=folder data.path=DIR data.atlas=FILE
        mvgcnn train data=manifest data.path=cohort.csv epoch.seconds=4
        mvgcnn train -m epoch.seconds=2,4,8,10 regions=all,left
        mvgcnn train experiment=epoch_length dry_run=true      what that would cost

      Results go to hydra.run.dir=DIR, or for a sweep to hydra.sweep.dir=DIR.

      == Choices (group=option) ==

      $APP_CONFIG_GROUPS
      == Settings ==

      $CONFIG
