package integration

import (
	"fmt"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestMailFlowsThroughPgBouncer(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	catalogSetting := func(mode string) string {
		pooler := testenv.PgBouncer(t, c.postgres, mode)
		t.Cleanup(pooler.Close)
		return fmt.Sprintf("store.catalog = %q", c.postgres.Through(pooler, c.catalog))
	}
	pooled := catalogSetting("transaction")
	nodes := []*system{c.startMTA(pooled), c.startMTA(pooled)}

	for i := range 10 {
		to := fmt.Sprintf("viewer%d@plain.test", i)
		content := testenv.WAV(200_000, byte(i))
		nodes[i%2].send(mailWith(content), to)
		wantFile(t, nodes[1-i%2].nodeURL(c.relay.wait(to).link(t)), content)
	}
	wantContains(t, nodes[0].cmstore("check"), "sound")
	nodes[1].stop()

	// Even a node that would start during an outage refuses this.
	nodes[0].stop()
	settings := readText(t, nodes[0].path("cmmail.toml"))
	nodes[0].writeText("cmmail.toml", strings.Replace(settings, pooled, catalogSetting("statement"), 1))
	wantContains(t, nodes[0].cmmtaFails("serve"), "statement pooling mode", "pool_mode to transaction or session")
}
