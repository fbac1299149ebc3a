package graph

import (
	"context"
	"crypto"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/cloud"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"
)

const (
	signInTimeout = 2 * time.Minute
	renewEarly    = 5 * time.Minute
)

// ErrSignIn is wrapped by every failure to get an access token.
var ErrSignIn = errors.New("cannot sign in to Microsoft 365")

type authenticator struct {
	cfg     Config
	scope   string
	options azcore.ClientOptions
	chain   []*x509.Certificate
	key     crypto.PrivateKey

	// busy has an element while a call uses the fields below. It is no mutex, since a sign-in
	// pauses between its tries, and simulated time stands still while anything waits for a mutex.
	busy chan struct{}

	token            string
	renewAt, expires time.Time
	failure          error
	// tenantID is known from the first sign-in on.
	tenantID string
	// required is another name that has to stand for this tenant, and refusal the
	// error if it does not.
	required string
	refusal  error
}

func newAuthenticator(cfg Config, authority, scope string) (*authenticator, error) {
	switch {
	case cfg.Tenant == "":
		return nil, errors.New("no tenant is set: put the Entra tenant's ID in AZURE_TENANT_ID")
	case cfg.ClientID == "":
		return nil, errors.New("no app is set: put the Entra app's client ID in AZURE_CLIENT_ID")
	case len(cfg.Certificate) == 0 && cfg.Secret == "" && cfg.FederatedTokenFile == "":
		return nil, errors.New("the Entra app has no credential: " +
			"set AZURE_CLIENT_CERTIFICATE_PATH, AZURE_CLIENT_SECRET or AZURE_FEDERATED_TOKEN_FILE")
	}
	a := &authenticator{cfg: cfg, scope: scope, busy: make(chan struct{}, 1), options: azcore.ClientOptions{
		Cloud: cloud.Configuration{ActiveDirectoryAuthorityHost: authority},
		Transport: &http.Client{
			Transport: cfg.Transport,
			// A redirected POST would carry the credential to another host.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		Retry: policy.RetryOptions{MaxRetries: 4, RetryDelay: cfg.Backoff, TryTimeout: 30 * time.Second},
	}}
	var err error
	if len(cfg.Certificate) > 0 {
		a.chain, a.key, err = parseCertificate(cfg.Certificate, cfg.CertificatePassword)
		if err != nil {
			return nil, err
		}
	}
	if _, err := a.credential(); err != nil {
		return nil, fmt.Errorf("check AZURE_TENANT_ID and the app's credential: %w", err)
	}
	return a, nil
}

func (a *authenticator) lock()   { a.busy <- struct{}{} }
func (a *authenticator) unlock() { <-a.busy }

// credential makes a new one for each sign-in, because azidentity offers no
// other way to drop a cached token that Graph has refused. Instance discovery
// is off: the authority is either a known cloud's or the admin's own choice.
func (a *authenticator) credential() (azcore.TokenCredential, error) {
	tenant, client := a.cfg.Tenant, a.cfg.ClientID
	switch {
	case a.key != nil:
		return azidentity.NewClientCertificateCredential(tenant, client, a.chain, a.key,
			&azidentity.ClientCertificateCredentialOptions{ClientOptions: a.options, DisableInstanceDiscovery: true})
	case a.cfg.Secret != "":
		return azidentity.NewClientSecretCredential(tenant, client, a.cfg.Secret,
			&azidentity.ClientSecretCredentialOptions{ClientOptions: a.options, DisableInstanceDiscovery: true})
	default:
		return azidentity.NewClientAssertionCredential(tenant, client, a.federatedToken,
			&azidentity.ClientAssertionCredentialOptions{ClientOptions: a.options, DisableInstanceDiscovery: true})
	}
}

// federatedToken reads the file each time: Kubernetes rotates it.
func (a *authenticator) federatedToken(context.Context) (string, error) {
	data, err := os.ReadFile(a.cfg.FederatedTokenFile)
	if err != nil {
		return "", fmt.Errorf("read AZURE_FEDERATED_TOKEN_FILE: %w", err)
	}
	return strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff")), nil
}

// bearer returns a current token. A failure to renew it is ignored while the old one still works.
func (a *authenticator) bearer(ctx context.Context) (string, error) {
	a.lock()
	defer a.unlock()
	if a.failure != nil || time.Now().Before(a.renewAt) {
		return a.token, a.failure
	}
	token, err := a.signIn(ctx)
	now := time.Now()
	switch {
	case err == nil:
		a.token, a.expires = token.Token, token.ExpiresOn
		a.renewAt = a.expires.Add(-min(renewEarly, a.expires.Sub(now)/2))
	case ctx.Err() != nil:
		return "", ctx.Err()
	case errors.Is(err, a.refusal):
		a.failure = fmt.Errorf("%w: %w", ErrSignIn, err)
	case now.Before(a.expires):
		a.renewAt = now.Add(min(time.Minute, a.expires.Sub(now)))
	default:
		a.token, a.failure = "", a.explain(err)
	}
	return a.token, a.failure
}

func (a *authenticator) signIn(ctx context.Context) (azcore.AccessToken, error) {
	ctx, cancel := context.WithTimeout(ctx, signInTimeout)
	defer cancel()
	a.cfg.Logger.Debug("signing in", "authority", a.options.Cloud.ActiveDirectoryAuthorityHost)
	if err := a.identify(ctx); err != nil {
		return azcore.AccessToken{}, err
	}
	cred, err := a.credential()
	if err != nil {
		return azcore.AccessToken{}, err
	}
	return cred.GetToken(ctx, policy.TokenRequestOptions{Scopes: []string{a.scope}})
}

// discard forgets a token that Graph refused, unless it is replaced already.
func (a *authenticator) discard(token string) {
	a.lock()
	defer a.unlock()
	if a.token == token {
		a.renewAt, a.expires = time.Time{}, time.Time{}
	}
}

var aadsts = regexp.MustCompile(`AADSTS\d+`)

var signInHints = map[string]string{
	"AADSTS7000215": "the client secret is wrong: set AZURE_CLIENT_SECRET to the secret's value, not its ID",
	"AADSTS7000222": "the client secret has expired: create a new one for the app in Entra ID and set AZURE_CLIENT_SECRET",
	"AADSTS700016":  "the tenant has no such app: check AZURE_CLIENT_ID and AZURE_TENANT_ID",
	"AADSTS90002":   "there is no such tenant: check AZURE_TENANT_ID and the cloud",
	"AADSTS900023":  "the tenant ID is not valid: check AZURE_TENANT_ID and the cloud",
	"AADSTS700027":  "the certificate is unknown or has expired: upload a current one to the app in Entra ID",
	"AADSTS700024":  "the signed assertion is outside its valid time: check this machine's clock and the token file's age",
	"AADSTS70021":   "the app does not trust this workload: add a federated credential with its issuer and subject",
	"AADSTS700211":  "the app does not trust this cluster: add a federated credential with its issuer",
	"AADSTS500011":  "the tenant does not know this Graph host: check the cloud and TIDEMARK_GRAPH_URL",
	"AADSTS700213":  "the app does not trust this workload: add a federated credential with its issuer and subject",
	"AADSTS7000112": "the app is disabled: enable it under Enterprise applications in Entra ID",
	"AADSTS53003":   "a Conditional Access policy blocks the app: exempt it, or run from an allowed address",
}

// explain reduces azidentity's long report of a failed sign-in to a cause and a next step.
func (a *authenticator) explain(err error) error {
	cause := err.Error()
	hint := "check the app's settings, and that this machine can reach " + a.options.Cloud.ActiveDirectoryAuthorityHost
	if failed, ok := errors.AsType[*azidentity.AuthenticationFailedError](err); ok && failed.RawResponse != nil {
		var reply struct {
			Description string `json:"error_description"`
		}
		cause = "the sign-in service answered " + failed.RawResponse.Status
		if body, err := runtime.Payload(failed.RawResponse); err == nil && json.Unmarshal(body, &reply) == nil && reply.Description != "" {
			cause = reply.Description
		}
	}
	for _, tail := range []string{"Trace ID:", "To troubleshoot"} {
		cause, _, _ = strings.Cut(cause, tail)
	}
	if known, ok := signInHints[aadsts.FindString(cause)]; ok {
		hint = known
	}
	return fmt.Errorf("%w: %s\n%s", ErrSignIn, redact(cause, a.cfg.Secret), hint)
}

// SignIn gets an access token now instead of with the first request.
func (c *Client) SignIn(ctx context.Context) error {
	_, err := c.bearer(ctx)
	return err
}

func (c *Client) bearer(ctx context.Context) (string, error) {
	token, err := c.auth.bearer(ctx)
	if errors.Is(err, ErrSignIn) {
		return "", c.health.giveUp(err)
	}
	return token, err
}

// CertificateExpiry is the end of the certificate's validity. It is the zero
// time for the other kinds of credential.
func (c *Client) CertificateExpiry() time.Time {
	if c.auth.key == nil {
		return time.Time{}
	}
	return c.auth.chain[0].NotAfter
}
