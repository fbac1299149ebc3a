package outlook

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// ErrNoTarget ends a restore to a user who has no mailbox.
var ErrNoTarget = source.Fatal(errors.New("the user has no mailbox in Exchange Online: " +
	"assign a licence, or restore to another mailbox with --to-resource"))

// ErrFull tells the admin what to do about a restore that is OverQuota.
var ErrFull = errors.New("the mailbox is full: make room or raise its quota, then run the restore again")

// SizeLimit explains a refusal that is TooLarge.
const SizeLimit = "the mailbox's limit on the size of a message (MaxSendSize, 35 MB unless an admin has raised it)"

// unreadableCodes are about the data of one item or attachment. They come with a status
// of 500 but are the same on every attempt, and so are not retried.
var unreadableCodes = []string{"ErrorCorruptData", "ErrorCannotOpenFileAttachment",
	"ErrorContentConversionFailed", "ErrorMimeContentConversionFailed"}

// Unreadable reports whether Exchange will never serve the item or attachment in the
// form that was asked for. Its other parts or forms may still be readable.
func Unreadable(err error) bool { return graph.HasCode(err, unreadableCodes...) }

// SpoiltPage reports whether a listing may have failed because of one of its entries.
// ListAround can then read the others.
func SpoiltPage(err error) bool {
	return Unreadable(err) || graph.HasCode(err, "ErrorInvalidRecipients") || graph.StatusOf(err) == http.StatusInternalServerError
}

// DeadToken reports whether a change feed has failed because of its stored link,
// so that the folder has to be listed afresh.
func DeadToken(err error) bool {
	return errors.Is(err, graph.ErrResync) || errors.Is(err, graph.ErrLoop) || errors.Is(err, graph.ErrForeignLink) ||
		graph.StatusOf(err) == http.StatusBadRequest
}

// Missing tells "no such item or folder" from a 404 that is about the whole mailbox.
func Missing(err error) bool {
	return graph.HasCode(err, "ErrorItemNotFound", "ErrorFolderNotFound", "ErrorSyncFolderNotFound")
}

// NoMailbox reports whether err says that the user has no mailbox in Exchange Online.
func NoMailbox(err error) bool {
	return graph.HasCode(err, "MailboxNotEnabledForRESTAPI", "ResourceNotFound", "ErrorInvalidUser", "AuthenticationError")
}

// NoRoot is NoMailbox for the error of a request for a top folder. A mailbox that
// Exchange has not yet set up answers that it has no such folder.
func NoRoot(err error) bool { return NoMailbox(err) || Missing(err) }

// OverQuota reports whether the mailbox is full. It then refuses change feeds as well as writes.
func OverQuota(err error) bool { return graph.HasCode(err, "ErrorQuotaExceeded") }

// TooLarge reports whether a write would take an item over the SizeLimit.
func TooLarge(err error) bool {
	return graph.HasCode(err, "ErrorMessageSizeExceeded", "ErrorAttachmentSizeLimitExceeded")
}

// FolderExists reports whether a folder was not created because its name is taken.
func FolderExists(err error) bool { return graph.HasCode(err, "ErrorFolderExists") }

// BlockedByPolicy reports whether an access policy keeps the app out of the mailbox,
// whatever permissions it has.
func BlockedByPolicy(err error) bool {
	e, ok := errors.AsType[*graph.Error](err)
	return ok && errors.Is(err, graph.ErrForbidden) && strings.Contains(strings.ToLower(e.Message), "access to odata is disabled")
}

// NeedsPermission is graph.NeedsPermission for a mailbox, where a refusal can have other causes.
func NeedsPermission(err error, permission string) error {
	switch {
	case BlockedByPolicy(err):
		return fmt.Errorf("%w\nan application access policy in Exchange Online keeps the app out of this mailbox: "+
			"check it with Test-ApplicationAccessPolicy, and add the mailbox to the policy's group or leave it out of the backup", err)
	case OverQuota(err) || TooLarge(err):
		return err
	}
	return graph.NeedsPermission(err, permission)
}

// writePermissions has the permission for each kind of data, in the order in which
// a restore comes to them.
var writePermissions = []string{"Contacts.ReadWrite", "Calendars.ReadWrite", "Mail.ReadWrite"}

// ExplainWrite adds the remedy to an error of a restore that needs the permission.
// The error ends the restore if everything still to come would meet it too. So a
// refusal costs one item, unless the app may write neither this kind of data nor a later one.
func (m Mailbox) ExplainWrite(ctx context.Context, err error, permission string) error {
	switch {
	case err == nil || source.IsFatal(err) || TooLarge(err):
		return err
	case NoMailbox(err):
		return ErrNoTarget
	case OverQuota(err):
		return source.Fatal(fmt.Errorf("%w\n%w", err, ErrFull))
	case !errors.Is(err, graph.ErrForbidden):
		return err
	}
	toCome := writePermissions[max(slices.Index(writePermissions, permission), 0):]
	if BlockedByPolicy(err) || !slices.ContainsFunc(toCome, func(p string) bool { return !m.Client.Lacks(ctx, p) }) {
		return source.Fatal(NeedsPermission(err, permission))
	}
	return NeedsPermission(err, permission)
}
