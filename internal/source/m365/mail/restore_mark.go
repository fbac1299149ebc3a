package mail

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Identity is equal for a message and its copies, in any mailbox.
type Identity string

func shortHash(s string) string {
	sum := sha256.Sum256([]byte(s))
	return hex.EncodeToString(sum[:16])
}

func identify(info backup.MailInfo) Identity {
	subject, received := "", info.Received.Unix()
	if info.MessageID == "" {
		subject = info.Subject
	} else if info.Draft {
		// Exchange gives a draft a new time whenever it is saved.
		received = 0
	}
	return Identity(shortHash(fmt.Sprintf("%q %q %d %t", info.MessageID, subject, received, info.Draft)))
}

// withMessageID gives a message without one the Message-ID that it is restored with.
// Exchange would make one up, and the next run would not know it.
func withMessageID(info backup.MailInfo) backup.MailInfo {
	if info.MessageID == "" {
		info.MessageID = fmt.Sprintf("<%s@tidemark.invalid>", identify(info))
	}
	return info
}

// Identities returns that of a message, and then that of its restored copy if it is another.
func Identities(info *backup.MailInfo) []Identity {
	if info.MessageID == "" {
		return []Identity{identify(*info), identify(withMessageID(*info))}
	}
	return []Identity{identify(*info)}
}

// markProperty is on each message that a restore makes. Later releases have to find it,
// so its name never changes. Nor does its value, since an app needs a further permission
// to update a property of a message that is no draft. Whether a message is finished is
// told by its attachments.
const markProperty = "String {7c1f5a0e-6d3b-4e8a-9b52-3f0d8c4a71e6} Name TidemarkRestore"

// The stages of a mark.
const (
	stageRebuilt = "rebuilt"
	// stageReduced lacks optional parts, and stagePlaceholder the text or the recipients, which Exchange refused.
	stageReduced     = "reduced"
	stagePlaceholder = "placeholder"
	// The first release wrote these, and changed the first two to the last once it had finished.
	releasedRebuilt     = "attachments"
	releasedPlaceholder = "original"
	releasedDone        = "done"
)

// mark is the value of markProperty. It is zero for a message that has none.
type mark struct {
	stage string
	// of is the identity of the stored message. That of the rebuild is another if Exchange
	// has given it its own time, or made it a draft.
	of Identity
	// replaces is the hash of the id of the message to delete once this one is finished, if any.
	replaces string
}

func parseMark(value string) mark {
	words := append(strings.Fields(value), "", "", "")
	return mark{words[0], Identity(words[1]), words[2]}
}

func (k mark) property() graph.Property {
	return graph.Property{ID: markProperty, Value: strings.TrimSpace(k.stage + " " + string(k.of) + " " + k.replaces)}
}

func (k mark) isPlaceholder() bool {
	return k.stage == stagePlaceholder || k.stage == releasedPlaceholder
}

func (k mark) isReleased() bool { return k.stage != "" && k.of == "" }
