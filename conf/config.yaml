defaults:
  - _self_
  # The recordings and their manual scorings.
  - data: simulated
  # A second cohort to train on, as in `data@pool=manifest pool.path=FILE`. It has the options of
  # `data`, and their keys with `pool.` in place of `data.`. A subject name that is in both cohorts
  # is one animal.
  - data@pool: null
  # The states to predict.
  - task: auto
  # The length of an epoch.
  - epoch: scored
  # Which frames an edge joins. The three keys combine freely. The choice is stored in the model
  # file, and scoring follows it.
  - graph: natural
  # How the data are divided into three parts: training, validation and test.
  - split: auto
  # How long to train, and on which devices. The keys are arguments of Lightning's Trainer. Add
  # others with `+trainer.NAME=VALUE`. See docs/reference/gpus.md.
  - trainer: default
  # The network and its learning rate. For advice on the choice, see docs/explanation/models.md.
  - model: paper
  # Random changes to the training traces, so that the model works on other rigs too.
  - augment: none
  # A ready set of settings. A key that you set yourself overrides it. For those of the paper, see
  # docs/how-to/reproduce.md.
  - experiment: null

# The regions that the network sees: `all`, `left`, `right`, one name, `L-M1+L-V1`, or
# `[L-M1,L-V1]`.
regions: all
# The seed of the weights, the batches and the split.
seed: 0

loss:
  # The exponent of the focal loss, which counts easy epochs less. 0 is cross-entropy.
  gamma: 2.0
  # A factor on the loss, the same for every state. To help one state, use `loss.balance`.
  weight: 1.0
  # Help for a rare state such as REM. `weights` counts its epochs more in the loss, and `sampling`
  # draws every state equally often. `none` does neither.
  balance: none

# The validation metric that picks the pass to keep: `kappa`, `accuracy` or `loss`. `last` keeps the
# last pass.
select: kappa
# Stop after this many passes without a better validation metric. With `null`, all passes run.
patience: null
# Fit a temperature on the validation set, so that confidence matches accuracy. That needs 50 epochs
# of two states.
calibrate: true

# Fine-tune this model: `published`, a model.pt, or one of the authors' checkpoints. See
# docs/how-to/fine-tune.md.
init: null
# With `init`, fit only the model's last layer, as a logistic regression.
freeze: false

cache:
  # Keep the graphs on disk. `false` builds them as they are needed. The results are the same.
  graphs: true

loader:
  # The number of extra processes that read batches. They are useful only with a GPU.
  workers: 0
  # How those processes start: `fork` or `spawn`. With `null`, as is usual on your system.
  start_method: null

# AdamW, unless you name another class, as in `optimizer._target_=torch.optim.SGD`. Its arguments go
# beside it, as in `optimizer.momentum=0.9`. See docs/how-to/own-network.md.
optimizer: null
# Lightning callbacks to add, as in `callbacks.NAME._target_=CLASS` with
# `callbacks.NAME.monitor=val_kappa`.
callbacks: null
# Where the metrics of each pass go: `csv`, or `tensorboard`, which needs `pip install
# ".[tensorboard]"`. `logger._target_=CLASS` names any of Lightning's loggers.
logger: csv
# Replace what is in the run's folder.
overwrite: false
# Train nothing. Only print the jobs, and the downloads, disk and time that they need.
dry_run: false

hydra:
  callbacks:
    dry_run: # stored sweeps name this class too, so it must not move
      _target_: mvgcnn.training.dry_run.jobs.StopForDryRun
    hold_folder:
      _target_: mvgcnn.training.entry.HoldFolder
  run:
    # The folder for a run's results. By default it is named by the date and the time, down to the
    # microsecond.
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    # The folder for a sweep's results.
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S_%f}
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
