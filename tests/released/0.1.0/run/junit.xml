<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="qscale" tests="4" skipped="0" failures="0" errors="0" time="3.070">
    <testsuite name="qscale" tests="4" skipped="0" errors="0" failures="0" time="3.070">
        <properties>
            <property name="n" value="4"/>
            <property name="seed" value="7"/>
            <property name="epochs" value="16"/>
            <property name="crypto" value="bls"/>
            <property name="digest" value="50c78b8b59f57d1a8f1a5ae5175dc036d600d1141644397d837341448936cad2"/>
            <property name="replay" value="conductor run run/scenario.toml"/>
        </properties>
        <testcase name="safety" classname="qscale">
            <system-out>No two correct replicas committed conflicting blocks.</system-out>
        </testcase>
        <testcase name="progress" classname="qscale">
            <system-out>Every running correct replica committed height 11.</system-out>
        </testcase>
        <testcase name="transactions" classname="qscale">
            <system-out>No transaction went wrong: 34 acknowledged, 28 committed once, 6 pending.</system-out>
        </testcase>
        <testcase name="faults" classname="qscale">
            <system-out>Every fault took effect.</system-out>
        </testcase>
        <system-out>PASS  4 replicas on real processes, 16 epochs, seed 7, q=3, κ=2
  why       No two correct replicas committed conflicting blocks.
            Every running correct replica committed height 11.
            No transaction went wrong: 34 acknowledged, 28 committed once, 6 pending.
            Every fault took effect.
            3 of 16 epochs got no certificate: 2 because the leader proposed nothing, 1 because the next leader was silent.
  chain     committed 11, certified 12, 0 conflicts, 0 forks, 0 equivocations
  latency   p50 7, p99 22 rounds from proposal to commit
  faults    crash 3, epochs 4–6: affected 1
            drop 50% from 1, epoch 10: affected 5
  stalls    2 epochs: the leader proposed nothing
            1 epoch: the next leader was silent
  recovery  0 epochs
  load      28 of 34 transactions committed, 1.8 per epoch, 9.4 per second, p50 9, p99 24 rounds, 6 pending
  traffic   52 messages and 4.4 kB per epoch
  host      3.1 s wall, 0.2 s CPU, 7.8 MiB at peak
  odds      With 0 of 4 replicas faulty, any two quorums of 3 share a correct replica, so safety is deterministic however long the network misbehaves.
  digest    50c78b8b59f57d1a8f1a5ae5175dc036d600d1141644397d837341448936cad2
  replay    conductor run run/scenario.toml
</system-out>
    </testsuite>
</testsuites>
