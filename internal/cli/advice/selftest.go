package advice

import "github.com/tidemark-backup/tidemark/internal/outcome"

var selftest = outcome.Advice{
	outcome.NothingToTry:      "give --user someone who has files or mail",
	outcome.NoRoomForSelfTest: "set cache_dir to a directory that this user can write to",
}
