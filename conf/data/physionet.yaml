# The paper's twelve mice, downloaded from PhysioNet. See docs/how-to/reproduce.md.

source: physionet
# The mice to use, such as `[Ms1,Ms2]` or `[1,2]`. By default all twelve.
mice: null
# A copy of the database that is on disk already. Nothing is downloaded then.
path: null
# A mirror to download from.
base_url: null
# The regions of the movies. By default the database's own atlas.
atlas: null
# Keep the movies, which take over 200 GB. Otherwise each is deleted once it is reduced to traces.
keep_movies: false
