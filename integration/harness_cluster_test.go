package integration

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// A cluster is a PostgreSQL, an S3 server and a relay, for any number of nodes.
type cluster struct {
	t        testing.TB
	postgres *testenv.Service
	s3       *testenv.Service
	catalog  string // the URL of the database
	relay    *sink
	keyFile  string
	url      string // the public URL, where nothing listens
}

func newCluster(t testing.TB) *cluster {
	c := &cluster{
		t:       t,
		relay:   newSink(t),
		keyFile: filepath.Join(t.TempDir(), "server.key"),
		url:     "http://" + freeAddress(),
	}

	t.Cleanup(func() {
		c.postgres.Close()
		c.s3.Close()
	})
	c.postgres = testenv.PostgreSQL(t)
	c.s3 = testenv.S3(t)
	c.catalog = c.postgres.NewDatabase(t)
	return c
}

// storeSettings returns the settings of the shared store, with the secrets in files of a system.
func (c *cluster) storeSettings(s *system) []string {
	s.writeText("database.password", testenv.Password+"\n")
	s.writeText("s3.secret", testenv.SecretKey+"\n")
	return []string{
		fmt.Sprintf("store.catalog = %q", c.catalog),
		"store.catalog_password_file = 'database.password'",
		"store.blobs = 's3://media/cmmail'",
		fmt.Sprintf("store.s3.endpoint = 'http://%s'", c.s3.Address),
		fmt.Sprintf("store.s3.access_key = %q", testenv.AccessKey),
		"store.s3.secret_key_file = 's3.secret'",
	}
}

// node configures a system that uses the cluster's store and relay, and does not start it.
func (c *cluster) node(settings ...string) *system {
	s := newSystem(c.t)
	s.relay = c.relay
	shared := append(c.storeSettings(s), fmt.Sprintf("key_file = %q", c.keyFile), fmt.Sprintf("public_url = %q", c.url))
	s.configure(append(shared, settings...)...)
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
	s := c.node(fmt.Sprintf("rtsp.listen = %q", rtsp),
		"store.catalog_password_file", "store.s3.endpoint", "store.s3.access_key", "store.s3.secret_key_file")
	s.env = []string{
		"PGPASSWORD=" + testenv.Password,
		"AWS_ENDPOINT_URL=http://" + c.s3.Address,
		"AWS_ACCESS_KEY_ID=" + testenv.AccessKey,
		"AWS_SECRET_ACCESS_KEY=" + testenv.SecretKey,
	}

	s.rtsp = rtsp
	s.hasFFmpeg = true
	s.mediaOnly = true
	s.start()
	return s
}

// nodeURL turns a public URL into the one by which a load balancer would reach this node.
func (s *system) nodeURL(url string) string {
	_, path, _ := strings.Cut(strings.TrimPrefix(url, "http://"), "/")
	return s.url + "/" + path
}

// waitForStore waits until /readyz gives a status.
func (s *system) waitForStore(status int) {
	s.t.Helper()
	waitFor(s.t, "/readyz to say "+http.StatusText(status), func() bool {
		return get(s.t, s.url+"/readyz").status == status
	})
}

// leases returns the names of the leases that this node holds.
func (s *system) leases() (leases []string) {
	var nodes []struct {
		Name   string
		Leases []string
	}
	decodeJSON(s.t, s.cmstore("node", "list", "--json"), &nodes)
	for _, n := range nodes {
		if strings.HasSuffix(n.Name, s.path("data")) {
			leases = n.Leases
		}
	}
	return leases
}

// queryNumber runs a query on the catalog that gives one number.
func (c *cluster) queryNumber(sql string) (n float64) {
	c.t.Helper()
	check(c.t, testenv.SQL(c.catalog, "SELECT ("+sql+")::float8", &n))
	return n
}
