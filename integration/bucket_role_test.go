package integration

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"cmmail/internal/testenv"
)

func bucketSettings(endpoint url.URL) []string {
	return []string{"store.blobs = 's3://media/cmmail'", fmt.Sprintf("store.s3.endpoint = %q", endpoint.String())}
}

func TestAnInstanceRoleIsUsedAndRenewed(t *testing.T) {
	t.Parallel()
	server := testenv.S3(t)
	t.Cleanup(server.Close)
	s := newSystem(t, bucketSettings(server.Endpoint())...)
	wantContains(t, s.cmmtaFails("serve"), "there are no credentials", "access_key", "role")

	roles := testenv.NewRoles(t, "")
	s.env = roles.Instance()
	s.start()
	s.send(mailWith(clip), "b@plain.test")
	link := s.relay.wait("b@plain.test").link(t)
	wantFile(t, link, clip)

	// The server comes back with another secret, which only the role's service knows.
	server.Crash()
	s.waitForStore(http.StatusServiceUnavailable)
	server.SecretKey = "the-next-secret"
	roles.Secret.Store(server.SecretKey)
	server.Start(t)
	s.waitForStore(http.StatusOK)
	wantStatus(t, s.sendClip(2, "c@plain.test")+"/original", http.StatusOK)
}
