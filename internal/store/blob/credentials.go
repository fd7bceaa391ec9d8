package blob

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/minio/minio-go/v7/pkg/credentials"
)

// ipv6MetadataEndpoint is where an instance without IPv4 finds its metadata service.
const ipv6MetadataEndpoint = "http://[fd00:ec2::254]"

var errNoKeys = errors.New("it has no keys")

// A source is a place where credentials may be.
type source struct {
	name     string
	provider credentials.Provider
	// chosen says that the environment names this source, so no later one may stand in for it.
	chosen bool
}

// A chain finds credentials where AWS's tools do. It is not the library's own chain, which hides
// every error, and goes on as another identity or as nobody when a source fails for a moment.
type chain struct {
	sources []source
	// settled says that sources has only the one that has given credentials.
	settled bool
}

// newChain reads the standard variables. It connects to nothing.
func newChain(region string, transport *http.Transport) *chain {
	sources := []source{{name: "the environment", provider: &credentials.EnvAWS{}}}
	if os.Getenv("AWS_WEB_IDENTITY_TOKEN_FILE") != "" {
		sts := &credentials.IAM{
			Client:   &http.Client{Transport: transport},
			Endpoint: cmp.Or(os.Getenv("AWS_ENDPOINT_URL_STS"), os.Getenv("AWS_ENDPOINT_URL")),
			Region:   region,
		}
		return &chain{sources: append(sources, source{name: "the web identity", provider: sts, chosen: true})}
	}

	sources = append(sources, source{
		name:     "the shared credentials file",
		provider: &credentials.FileAWSCredentials{},
		chosen:   os.Getenv("AWS_PROFILE") != "",
	})

	// These services are on the host or on its link, so a proxy could not reach them.
	direct := transport.Clone()
	direct.Proxy = nil
	role := &credentials.IAM{Client: &http.Client{Transport: direct}}
	switch {
	case os.Getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI") != "", os.Getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI") != "":
		sources = append(sources, source{name: "the container's role", provider: role, chosen: true})
	case !strings.EqualFold(os.Getenv("AWS_EC2_METADATA_DISABLED"), "true"):
		role.Endpoint = metadataEndpoint()
		sources = append(sources, source{name: "the instance's role", provider: role})
	}
	return &chain{sources: sources}
}

// metadataEndpoint returns "" for the library's default.
func metadataEndpoint() string {
	if endpoint := os.Getenv("AWS_EC2_METADATA_SERVICE_ENDPOINT"); endpoint != "" {
		return strings.TrimSuffix(endpoint, "/")
	}
	if strings.EqualFold(os.Getenv("AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE"), "IPv6") {
		return ipv6MetadataEndpoint
	}
	return ""
}

// fetch asks the sources in turn, and from then on only the first that had credentials. It is not
// safe for concurrent use.
func (c *chain) fetch(ctx context.Context) (credentials.Value, error) {
	var failures []string
	for _, s := range c.sources {
		value, err := s.fetch(ctx)
		if err != nil {
			if c.settled || s.chosen {
				return value, fmt.Errorf("cannot get credentials from %s: %w", s.name, err)
			}
			failures = append(failures, s.name+": "+err.Error())
			continue
		}
		c.sources = []source{s}
		c.settled = true
		return value, nil
	}
	return credentials.Value{}, fmt.Errorf("there are no credentials (%s): "+
		"under [store.s3], set access_key and secret_key_file, or give the host a role", strings.Join(failures, "; "))
}

func (s source) fetch(ctx context.Context) (credentials.Value, error) {
	value, err := s.provider.RetrieveWithCredContext(&credentials.CredContext{Client: http.DefaultClient, Context: ctx})
	if err != nil {
		return credentials.Value{}, err
	}
	if value.AccessKeyID == "" || value.SecretAccessKey == "" {
		return credentials.Value{}, errNoKeys
	}
	return value, nil
}
