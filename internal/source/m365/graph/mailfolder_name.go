package graph

import "github.com/microsoftgraph/msgraph-sdk-go/models"

// MailFolderNameBody returns the request body that renames a mail folder.
func MailFolderNameBody(name string) ([]byte, error) {
	m := models.NewMailFolder()
	m.SetDisplayName(&name)
	return serialize(m)
}
