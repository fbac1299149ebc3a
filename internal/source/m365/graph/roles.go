package graph

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"slices"
	"strings"
)

// Lacks reports whether the access token shows that the app has not been
// granted an application permission. Microsoft does not promise that tokens
// can be read, so false proves nothing.
func (c *Client) Lacks(ctx context.Context, permission string) bool {
	roles, readable := c.roles(ctx)
	return readable && !slices.Contains(roles, permission)
}

// Holds reports whether the access token shows that the app has been granted an
// application permission. Here too, false proves nothing.
func (c *Client) Holds(ctx context.Context, permission string) bool {
	roles, _ := c.roles(ctx)
	return slices.Contains(roles, permission)
}

func (c *Client) roles(ctx context.Context) (roles []string, readable bool) {
	token, err := c.bearer(ctx)
	parts := strings.Split(token, ".")
	if err != nil || len(parts) != 3 {
		return nil, false
	}
	var claims struct {
		Audience string   `json:"aud"`
		Roles    []string `json:"roles"`
	}
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	if err != nil || json.Unmarshal(payload, &claims) != nil || claims.Audience == "" {
		return nil, false
	}
	return claims.Roles, true
}
