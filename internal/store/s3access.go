package store

import (
	"cmp"
	"crypto/x509"

	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"

	"github.com/tidemark-backup/tidemark/internal/trust"
)

// S3Access stands in for the AWS variables, so that one process can open several
// buckets with different keys. What it leaves empty is left to the environment.
type S3Access struct {
	// AccessKeyID and SecretAccessKey come before a profile.
	AccessKeyID, SecretAccessKey string
	CredentialsFile, Profile     string
	// CAFile has further certificates to trust.
	CAFile string
}

func (a S3Access) roots() (*x509.CertPool, error) {
	if a.CAFile == "" {
		return nil, nil
	}
	return trust.Roots(a.CAFile)
}

// credentials returns the SDK's options. A profile that is named in them comes
// before the environment's keys, and it is an error if it does not exist.
func (a S3Access) credentials() (options []func(*config.LoadOptions) error) {
	if a.CredentialsFile != "" {
		options = append(options, config.WithSharedCredentialsFiles([]string{a.CredentialsFile}))
	}
	if a.Profile != "" || a.CredentialsFile != "" && a.SecretAccessKey == "" {
		options = append(options, config.WithSharedConfigProfile(cmp.Or(a.Profile, "default")))
	}
	if a.AccessKeyID != "" || a.SecretAccessKey != "" {
		options = append(options, config.WithCredentialsProvider(credentials.NewStaticCredentialsProvider(a.AccessKeyID, a.SecretAccessKey, "")))
	}
	return options
}
