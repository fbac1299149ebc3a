package advice

import (
	"fmt"
	"time"

	"github.com/tidemark-backup/tidemark/internal/outcome"
	"github.com/tidemark-backup/tidemark/internal/store"
)

var repository = outcome.Advice{
	outcome.NoRepository:       "run `tidemark repo init` to create one, or `tidemark repo connect` to use one that exists",
	outcome.OpenedAsOf:         "run `tidemark repo connect` without --as-of",
	outcome.NoRepositoryOnDisk: "check the path and that its disk is mounted, or create a repository with `tidemark repo init`",
	outcome.NoRepositoryThere:  "check the location, or create a repository with `tidemark repo init`",
	outcome.ForeignRepository:  "create one with `tidemark repo init`",
	outcome.RepositoryExists:   "use `tidemark repo connect` to open it, or choose another location",
	outcome.ReadOnly:           "to write to it, run `tidemark repo connect` without --as-of",
	outcome.LockRemoved:        "someone else may have the bucket's keys; `tidemark repo connect s3 --as-of TIME` opens it as it was",
	outcome.LocksLapsed:        "run `tidemark repo maintenance`, and see that `tidemark run` runs each night",
	outcome.WriterMayBeAtWork:  fmt.Sprintf("wait until it ends, or leave out --now; if it was killed, it counts as ended within %d minutes", store.LeaseTime/time.Minute),
	outcome.WriterAtWork:       "wait until it ends, or leave out --now",
}
