package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// A cluster is a PostgreSQL, an S3 server and a relay, for any number of nodes.
type cluster struct {
	t            testing.TB
	postgres, s3 *testenv.Service
	catalog      string
	relay        *sink
	keyFile      string
	url          string // the public one, where nothing listens
}

func newCluster(t testing.TB) *cluster {
	c := &cluster{t: t, relay: newSink(t), keyFile: filepath.Join(t.TempDir(), "server.key"), url: "http://" + freeAddress()}
	t.Cleanup(func() { c.postgres.Close(); c.s3.Close() })
	c.postgres, c.s3 = testenv.PostgreSQL(t), testenv.S3(t)
	c.catalog = c.postgres.NewDatabase(t)
	return c
}

// store returns the settings of the shared store, with the secrets in files of a system.
func (c *cluster) store(s *system) []string {
	s.write("database.password", testenv.Password+"\n")
	s.write("s3.secret", testenv.SecretKey+"\n")
	return []string{
		fmt.Sprintf("store.catalog = %q", c.catalog), "store.catalog_password_file = 'database.password'",
		"store.blobs = 's3://media/cmmail'", fmt.Sprintf("store.s3.endpoint = 'http://%s'", c.s3.Address),
		fmt.Sprintf("store.s3.access_key = %q", testenv.AccessKey), "store.s3.secret_key_file = 's3.secret'",
	}
}

func (c *cluster) node(settings ...string) *system {
	s := newSystem(c.t)
	s.relay = c.relay
	s.configure(slices.Concat(c.store(s), []string{fmt.Sprintf("key_file = %q", c.keyFile), fmt.Sprintf("public_url = %q", c.url)}, settings)...)
	return s
}

// startMTA starts a node that takes mail, and has no ffmpeg.
func (c *cluster) startMTA(settings ...string) *system {
	s := c.node(settings...)
	s.start()
	return s
}

// startMedia starts a media node, which has its secrets in the environment.
func (c *cluster) startMedia() *system {
	testenv.Tool(c.t, "ffmpeg")
	rtsp := testenv.FreeAddresses(4)
	s := c.node(fmt.Sprintf("rtsp.listen = %q", rtsp), "store.catalog_password_file", "store.s3.endpoint", "store.s3.access_key", "store.s3.secret_key_file")
	s.env = []string{"PGPASSWORD=" + testenv.Password, "AWS_ENDPOINT_URL=http://" + c.s3.Address, "AWS_ACCESS_KEY_ID=" + testenv.AccessKey, "AWS_SECRET_ACCESS_KEY=" + testenv.SecretKey}
	s.rtsp, s.converts, s.mediaOnly = rtsp, true, true
	s.start()
	return s
}

// at returns a URL as a balancer would pass it on to this node.
func (s *system) at(url string) string {
	_, path, _ := strings.Cut(strings.TrimPrefix(url, "http://"), "/")
	return s.url + "/" + path
}

func (s *system) waitForStore(status int) {
	s.t.Helper()
	waitFor(s.t, "/readyz to say "+http.StatusText(status), func() bool { return get(s.t, s.url+"/readyz").status == status })
}

func (s *system) leases() (leases []string) {
	var nodes []struct {
		Name   string
		Leases []string
	}
	check(s.t, json.Unmarshal([]byte(s.cmstore("node", "list", "--json")), &nodes))
	for _, n := range nodes {
		if strings.HasSuffix(n.Name, s.path("data")) {
			leases = n.Leases
		}
	}
	return leases
}

func (c *cluster) count(sql string) (n float64) {
	c.t.Helper()
	check(c.t, testenv.SQL(c.catalog, "SELECT ("+sql+")::float8", &n))
	return n
}
