package advice

import "github.com/tidemark-backup/tidemark/internal/outcome"

var mail = outcome.Advice{}
