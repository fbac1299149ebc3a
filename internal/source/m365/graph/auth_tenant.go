package graph

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"
)

var errNoSuchTenant = errors.New("the sign-in service knows no such tenant")

// TenantID signs in, and returns the tenant's ID in lower case. That is the same
// whether the settings name the tenant by its ID or by one of its domains.
func (c *Client) TenantID(ctx context.Context) (string, error) {
	if err := c.SignIn(ctx); err != nil {
		return "", err
	}
	c.auth.lock()
	defer c.auth.unlock()
	return c.auth.tenantID, nil
}

// RequireTenant has every call fail with refusal, unless name is an ID or a domain
// of the client's tenant. It returns refusal if that is plain without a request.
func (c *Client) RequireTenant(name string, refusal error) error {
	if guid.MatchString(name) && guid.MatchString(c.cfg.Tenant) && !strings.EqualFold(name, c.cfg.Tenant) {
		return refusal
	}
	c.auth.lock()
	defer c.auth.unlock()
	c.auth.required, c.auth.refusal = name, refusal
	return nil
}

// identify learns the tenant's ID, and checks it before a credential is sent.
func (a *authenticator) identify(ctx context.Context) error {
	if a.tenantID != "" {
		return nil
	}
	id, err := a.resolve(ctx, a.cfg.Tenant)
	if err != nil {
		return err
	}
	if a.required != "" {
		required, err := a.resolve(ctx, a.required)
		if errors.Is(err, errNoSuchTenant) || err == nil && required != id {
			return a.refusal
		} else if err != nil {
			return err
		}
	}
	a.tenantID = id
	return nil
}

// resolve returns the ID that a tenant's name stands for. A domain's OpenID
// configuration has it in the issuer, and needs no permission to read.
func (a *authenticator) resolve(ctx context.Context, name string) (string, error) {
	if guid.MatchString(name) {
		return strings.ToLower(name), nil
	}
	address := a.options.Cloud.ActiveDirectoryAuthorityHost + "/" + url.PathEscape(name) + "/v2.0/.well-known/openid-configuration"
	request, err := runtime.NewRequest(ctx, http.MethodGet, address)
	if err != nil {
		return "", err
	}
	reply, err := runtime.NewPipeline("tidemark", "", runtime.PipelineOptions{}, &a.options).Do(request)
	if err != nil {
		return "", err
	}
	defer reply.Body.Close()
	var document struct {
		Issuer      string `json:"issuer"`
		Description string `json:"error_description"`
	}
	_ = runtime.UnmarshalAsJSON(reply, &document) // Any other reply names no issuer.
	segments := strings.Split(document.Issuer, "/")
	if i := slices.IndexFunc(segments, guid.MatchString); i >= 0 {
		return strings.ToLower(segments[i]), nil
	}
	if slices.Contains([]string{"AADSTS90002", "AADSTS900023"}, aadsts.FindString(document.Description)) {
		return "", fmt.Errorf("%w: %s", errNoSuchTenant, document.Description)
	}
	return "", fmt.Errorf("asked for the ID of the tenant %q, the sign-in service answered %s and gave none", name, reply.Status)
}
