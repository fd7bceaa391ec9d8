package blob

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"

	"cmmail/internal/testenv"
)

// chainIn returns the chain of an environment. Package testenv has pointed all else at no server.
func chainIn(t *testing.T, environment ...string) *chain {
	for _, variable := range environment {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
	return newChain("", &http.Transport{})
}

func writeKeys(t *testing.T, path, token string) {
	text := "[default]\naws_access_key_id = id\naws_secret_access_key = secret\naws_session_token = " + token
	testenv.Check(t, os.WriteFile(path, []byte(text), 0o600))
}

func TestCredentialsAreFoundInTheUsualOrder(t *testing.T) {
	path := filepath.Join(t.TempDir(), "credentials")
	writeKeys(t, path, "file")
	var environment []string
	for _, source := range []struct {
		token     string
		variables []string
	}{
		{token: "instance", variables: testenv.NewRoles(t, "instance").Instance()},
		{token: "container", variables: testenv.NewRoles(t, "container").Container()},
		{token: "file", variables: []string{"AWS_SHARED_CREDENTIALS_FILE=" + path}},
		{token: "web", variables: testenv.NewRoles(t, "web").WebIdentity()},
		{token: "env", variables: []string{"AWS_ACCESS_KEY_ID=a", "AWS_SECRET_ACCESS_KEY=b", "AWS_SESSION_TOKEN=env"}},
	} {
		environment = append(environment, source.variables...)
		value, err := chainIn(t, environment...).fetch(t.Context())
		if err != nil || value.SessionToken != source.token {
			t.Errorf("want those of the %s, got %q, %v", source.token, value.SessionToken, err)
		}
	}
}

func TestTheInstanceDoesNotStandInForAnotherSource(t *testing.T) {
	for variable, want := range map[string]string{
		"AWS_EC2_METADATA_DISABLED=TRUE":                        "or give the host a role",
		"AWS_PROFILE=mail":                                      "from the shared credentials file",
		"AWS_WEB_IDENTITY_TOKEN_FILE=/nowhere":                  "from the web identity: open /nowhere",
		"AWS_CONTAINER_CREDENTIALS_FULL_URI=http://127.0.0.1:0": "from the container's role",
	} {
		t.Run(variable, func(t *testing.T) {
			instance := testenv.NewRoles(t, "instance")
			_, err := chainIn(t, append(instance.Instance(), variable)...).fetch(t.Context())
			if !strings.Contains(fmt.Sprint(err), want) || instance.Requests.Load() > 0 {
				t.Errorf("after %d requests: %v", instance.Requests.Load(), err)
			}
		})
	}
}

func TestTheSourceIsReadAgainAndNeverChanges(t *testing.T) {
	path := filepath.Join(t.TempDir(), "credentials")
	instance := testenv.NewRoles(t, "instance")
	c := chainIn(t, append(instance.Instance(), "AWS_SHARED_CREDENTIALS_FILE="+path)...)
	for _, token := range []string{"first", "second"} {
		writeKeys(t, path, token)
		if value, err := c.fetch(t.Context()); value.SessionToken != token {
			t.Errorf("want %s, got %q, %v", token, value.SessionToken, err)
		}
	}
	testenv.Check(t, os.Remove(path))
	if value, err := c.fetch(t.Context()); err == nil {
		t.Errorf("without the file, it uses those of the %s", value.SessionToken)
	}
}

func TestNoTestAsksTheCloudForCredentials(t *testing.T) {
	isRole := func(s source) bool {
		_, isRole := s.provider.(*credentials.IAM)
		return isRole
	}
	if slices.ContainsFunc(chainIn(t).sources, isRole) || !strings.HasPrefix(metadataEndpoint(), "http://127.0.0.1:") {
		t.Error("a test without keys would ask for a role")
	}
}

func TestCredentialsAreRenewedBeforeAnyRequestNeedsThat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var fetches, warnings atomic.Int32
		var hangs atomic.Bool
		r := &renewer{fetch: func(ctx context.Context) (credentials.Value, error) {
			if hangs.Load() {
				<-ctx.Done()
				return credentials.Value{}, ctx.Err()
			}
			id := fmt.Sprint(fetches.Add(1))
			return credentials.Value{AccessKeyID: id, Expiration: time.Now().Add(time.Hour)}, nil
		}}
		r.warn = func(error) { warnings.Add(1) }
		wantAfter := func(pause time.Duration, id string) {
			t.Helper()
			time.Sleep(pause) // The clock is the bubble's.
			began := time.Now()
			_, err := r.Retrieve()
			testenv.Check(t, err)
			synctest.Wait()
			if value, _ := r.Retrieve(); value.AccessKeyID != id || time.Since(began) > 0 {
				t.Fatalf("got %q after %v, want %q at once", value.AccessKeyID, time.Since(began), id)
			}
		}

		wantAfter(0, "1")
		wantAfter(29*time.Minute, "1")
		wantAfter(2*time.Minute, "2")

		r.renewSoon()
		wantAfter(0, "2")
		wantAfter(minRenewalGap, "3")

		hangs.Store(true)
		wantAfter(58*time.Minute, "3")
		wantAfter(time.Minute, "3")
		time.Sleep(2 * time.Minute)
		if _, err := r.Retrieve(); !errors.Is(err, context.DeadlineExceeded) {
			t.Error("with the credentials expired and their source down:", err)
		}
		if warnings.Load() != 1 {
			t.Errorf("there were %d warnings before that, want 1", warnings.Load())
		}
		hangs.Store(false)
		wantAfter(minRenewalGap, "4")
	})
}
