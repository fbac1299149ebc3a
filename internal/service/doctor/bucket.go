package doctor

import (
	"context"
	"fmt"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
)

// checkBucket looks for the settings of a bucket that cost space or backups.
func checkBucket(ctx context.Context, checks *driver.Checks, repo *store.Repo) {
	const name = "bucket"
	const addRule = "\nadd a lifecycle rule that expires noncurrent versions, and never current ones"
	bucket, err := repo.ProbeBucket(ctx)
	switch {
	case err != nil:
		checks.Try(name, err, "", "try again")
		return
	case bucket == nil:
		return
	case len(bucket.Deleting) > 0:
		checks.Note(name, driver.Failed, fmt.Sprintf("the lifecycle rule %s deletes the repository's files by their age, and even the newest backup needs old files"+
			"\nremove the rule's expiration, then run `tidemark repo verify`", strings.Join(bucket.Deleting, ", ")))
	case len(bucket.Archiving) > 0:
		checks.Note(name, driver.Failed, fmt.Sprintf("the lifecycle rule %s moves the repository's files to an archive, from which they cannot be read"+
			"\nremove the rule's transition, or choose a class with instant retrieval", strings.Join(bucket.Archiving, ", ")))
	case bucket.RulesErr != nil && bucket.Versioned:
		checks.Note(name, driver.Skipped, fmt.Sprintf("it keeps versions, so it frees no space without a lifecycle rule, and its rules cannot be read: %v"+
			"\nallow the keys s3:GetLifecycleConfiguration, or look at the rules yourself", bucket.RulesErr))
	case bucket.RulesErr != nil:
		checks.Note(name, driver.Skipped, fmt.Sprintf("its lifecycle rules cannot be read: %v", bucket.RulesErr))
	case bucket.Versioned && !bucket.ExpiresOldVersions:
		checks.Note(name, driver.Warning, "it keeps versions and no rule expires them, so deleting backups frees no space"+addRule)
	case bucket.Versioned:
		checks.Note(name, driver.OK, "it keeps versions, and a lifecycle rule expires the old ones")
	default:
		checks.Note(name, driver.OK, "it keeps no versions, and no lifecycle rule touches the repository")
	}
	if bucket.KMS {
		checks.Note("bucket key", driver.OK, "the bucket encrypts with a KMS key: every machine needs kms:Decrypt and kms:GenerateDataKey on it, and no backup can be read without that key")
	}
}
