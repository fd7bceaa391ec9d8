package testenv

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"
)

const (
	roleProof = "proof-of-the-role"
	roleJSON  = `{"Code": "Success", "AccessKeyId": %q, "SecretAccessKey": %q, "Token": %q, "Expiration": %q}`
	roleXML   = `<AssumeRoleWithWebIdentityResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/">
		<AssumeRoleWithWebIdentityResult><Credentials>
		<AccessKeyId>%s</AccessKeyId><SecretAccessKey>%s</SecretAccessKey>
		<SessionToken>%s</SessionToken><Expiration>%s</Expiration>
		</Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`
)

// Roles stands in, on loopback, for an instance's metadata service, a container's, and STS.
type Roles struct {
	// Secret is the secret key that is handed out with [AccessKey], for an hour. It starts as [SecretKey].
	Secret atomic.Value
	// Token is the session token that goes with it.
	Token    string
	Requests atomic.Int32

	url, proofFile string
}

// NewRoles starts the services.
func NewRoles(t testing.TB, token string) *Roles {
	r := &Roles{Token: token, proofFile: filepath.Join(t.TempDir(), "token")}
	r.Secret.Store(SecretKey)
	Check(t, os.WriteFile(r.proofFile, []byte(roleProof), 0o600))

	server := httptest.NewServer(http.HandlerFunc(r.serve))
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *Roles) serve(w http.ResponseWriter, request *http.Request) {
	const roleFolder = "/latest/meta-data/iam/security-credentials/"
	r.Requests.Add(1)
	values := []any{AccessKey, r.Secret.Load(), r.Token, time.Now().Add(time.Hour).UTC().Format(time.RFC3339)}
	route := request.Method + " " + request.URL.Path
	hasSession := request.Header.Get("X-Aws-Ec2-Metadata-Token") == roleProof

	switch {
	case route == "PUT /latest/api/token":
		fmt.Fprint(w, roleProof)
	case route == "GET "+roleFolder && hasSession:
		fmt.Fprint(w, "mail")
	case route == "GET "+roleFolder+"mail" && hasSession:
		fmt.Fprintf(w, roleJSON, values...)
	case route == "GET /container" && request.Header.Get("Authorization") == roleProof:
		fmt.Fprintf(w, roleJSON, values...)
	case route == "POST /sts" && request.FormValue("WebIdentityToken") == roleProof:
		fmt.Fprintf(w, roleXML, values...)
	default:
		w.WriteHeader(http.StatusUnauthorized)
	}
}

// Instance returns the environment of an instance that has the role.
func (r *Roles) Instance() []string {
	return []string{"AWS_EC2_METADATA_SERVICE_ENDPOINT=" + r.url + "/", "AWS_EC2_METADATA_DISABLED=false"}
}

// Container returns the environment of a container that has the role.
func (r *Roles) Container() []string {
	return []string{
		"AWS_CONTAINER_CREDENTIALS_FULL_URI=" + r.url + "/container",
		"AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE=" + r.proofFile,
	}
}

// WebIdentity returns the environment of a process that may assume the role.
func (r *Roles) WebIdentity() []string {
	return []string{
		"AWS_ENDPOINT_URL_STS=" + r.url + "/sts",
		"AWS_WEB_IDENTITY_TOKEN_FILE=" + r.proofFile,
		"AWS_ROLE_ARN=arn:aws:iam::123456789012:role/mail",
	}
}
