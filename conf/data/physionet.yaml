source: physionet
mice: null # such as [Ms1,Ms2] or [1,2]; by default all twelve
path: null # a copy that is on disk already; nothing is downloaded then
base_url: null # a mirror
atlas: null # by default the database's own
keep_movies: false # over 200 GB; otherwise each is dropped once it is reduced to traces
