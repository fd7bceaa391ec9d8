package cluster

import (
	"strings"
	"testing"
)

func TestADamagedNodeIDIsRefused(t *testing.T) {
	dir := t.TempDir()
	for _, damaged := range []string{"", "abcde", "abcdefghijk\x00", "abcdeFghijkl"} {
		if err := SaveNodeID(dir, damaged); err != nil {
			t.Fatal(err)
		}
		if _, _, err := NodeID(dir); err == nil || !strings.Contains(err.Error(), "node is damaged") {
			t.Errorf("%q gives %v", damaged, err)
		}
	}
}
