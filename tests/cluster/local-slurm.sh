#!/usr/bin/env bash
# A throw-away single-node Slurm for tests (Debian 12, Slurm 22.05; needs root).
#
#   local-slurm.sh start  DIR [accounting]  start whatever is not running yet
#   local-slurm.sh run    DIR CMD [ARG...]  run CMD where it can reach the cluster
#   local-slurm.sh status DIR               list each daemon's pid, or "-"
#   local-slurm.sh stop   DIR               stop only the pids recorded in DIR
#
#   apt-get install --no-install-recommends slurmctld slurmd slurm-client munge iproute2
#   and, for accounting, slurmdbd mariadb-server
#
# Everything lives in a private network namespace whose only interface is
# loopback, so no listener (srun's included) can be reached from outside, jobs
# have no network, and several clusters can run side by side. Clients must
# therefore be started through `run`, and what they mount is seen by the jobs
# alone. All configuration and state is in DIR.
set -euo pipefail
export PATH="$PATH:/usr/sbin:/sbin"

die() { echo "local-slurm: $*" >&2; exit 1; }
[ $# -ge 2 ] || die "usage: $0 start|run|status|stop DIR [...]"
action=$1
D=$(realpath -m -- "$2")
shift 2
[[ $D =~ ^[A-Za-z0-9_./-]{2,80}$ ]] || die "DIR must be a plain path of at most 80 characters"
[ "$(id -u)" = 0 ] || die "needs root"
export SLURM_CONF=$D/slurm.conf
DAEMONS=(slurmd slurmctld slurmdbd mariadbd munged netns) # in stopping order

# A process is identified by boot id and start time, so a reused pid is never signalled.
identity() {
    local stat f
    stat=$(cat "/proc/$1/stat" 2>/dev/null) || return 1
    read -ra f <<<"${stat##*) }"
    [ "${f[0]}" != Z ] && echo "$(cat /proc/sys/kernel/random/boot_id):${f[19]}"
}
pid_of() {
    local pid id
    [ -f "$D/pids/$1" ] && read -r pid id <"$D/pids/$1" &&
        [ -n "$id" ] && [ "$(identity "$pid")" = "$id" ] && echo "$pid"
}
alive() { pid_of "$1" >/dev/null; }
gone() { ! alive "$1"; }
inside() { nsenter -t "$(pid_of netns)" -n -m -- "$@"; }
spawn() {
    local name=$1
    shift
    (cd "$D" && exec setsid "$@") </dev/null >>"$D/log/$name.out" 2>&1 9>&- &
    echo "$! $(identity $!)" >"$D/pids/$name"
}
daemon() { alive "$1" || spawn "$1" nsenter -t "$(pid_of netns)" -n -m -- "$@"; }
poll() {
    local end=$((SECONDS + $1))
    shift
    until "$@" >/dev/null 2>&1; do
        [ $SECONDS -lt $end ] || return 1
        sleep 0.2
    done
}
await() { poll 60 "${@:2}" || die "$1 did not come up, see $D/log"; }
own_netns() {
    local pid
    pid=$(pid_of netns) && [ "$(cat "/proc/$pid/comm")" = sleep ] &&
        [ "$(readlink "/proc/$pid/ns/net")" != "$(readlink /proc/$$/ns/net)" ]
}
listening() { inside ss -Hltn "sport = :$1" | grep -q .; }
node_up() { inside sinfo -h -o %T | grep -qxE 'idle|mixed|allocated'; }
queue_empty() { [ -z "$(inside timeout 5 squeue -h)" ]; }

write_config() {
    local host
    host=$(hostname -s)
    cat >"$D/slurm.conf" <<EOF
ClusterName=local
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$D/munge.sock
StateSaveLocation=$D/state
SlurmdSpoolDir=$D/spool
SlurmctldPidFile=$D/slurmctld.pid
SlurmdPidFile=$D/slurmd.pid
SlurmctldLogFile=$D/log/slurmctld.log
SlurmdLogFile=$D/log/slurmd.log
MailProg=/bin/true
# No cgroups: memory and CPU requests are scheduled, but not enforced.
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
MinJobAge=3600
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=$(awk '/^MemTotal/ {print int($2/1024)}' /proc/meminfo)
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP
EOF
    # The v2 plugin wants systemd and D-Bus; v1 is loaded but never used.
    echo CgroupPlugin=cgroup/v1 >"$D/cgroup.conf"
    # Snakemake's jobstep plugin drops SLURM_CONF before it calls srun.
    mkdir -p "$D/bin"
    printf '#!/bin/sh\nSLURM_CONF=%s exec /usr/bin/srun "$@"\n' "$SLURM_CONF" >"$D/bin/srun"
    chmod +x "$D/bin/srun"
}

# With one account, `science`.
start_accounting() {
    grep -q AccountingStorageType "$D/slurm.conf" || cat >>"$D/slurm.conf" <<EOF
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStoragePass=$D/munge.sock
AccountingStorageEnforce=associations
EOF
    (umask 077 && cat >"$D/slurmdbd.conf") <<EOF
DbdHost=localhost
DbdAddr=127.0.0.1
SlurmUser=root
AuthInfo=socket=$D/munge.sock
PidFile=$D/slurmdbd.pid
LogFile=$D/log/slurmdbd.log
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=root
EOF
    local database=(--no-defaults --user=root --datadir="$D/database")
    [ -d "$D/database" ] ||
        mariadb-install-db "${database[@]}" --auth-root-authentication-method=normal >"$D/log/install.out" 2>&1
    daemon mariadbd "${database[@]}" --socket="$D/database.sock" --pid-file="$D/mariadbd.pid" --bind-address=127.0.0.1
    await mariadbd listening 3306
    daemon slurmdbd -D
    await slurmdbd listening 6819
    if [ -z "$(inside sacctmgr -n list account science)" ]; then
        inside sacctmgr -iQ add cluster local
        inside sacctmgr -iQ add account science
        inside sacctmgr -iQ add user root account=science
    fi
}

start() {
    local c
    for c in munged slurmctld slurmd sinfo unshare nsenter ip ss flock; do
        command -v "$c" >/dev/null || die "$c is missing, see the top of $0"
    done
    [ -d "$D/pids" ] || [ -z "$(ls -A "$D" 2>/dev/null)" ] || die "$D is not empty and not a state folder"
    umask 022
    mkdir -p "$D"/{pids,log,state,spool}
    chmod 755 "$D"
    exec 9>"$D/lock"
    flock 9
    trap stop EXIT # a failed start leaves nothing behind

    if gone netns; then
        stop
        write_config
        spawn netns unshare -n -m sleep infinity
    fi
    await namespace own_netns
    inside ip link set lo up
    # getaddrinfo(AI_ADDRCONFIG) fails when 127.0.0.1 is the only address.
    inside ip addr replace 127.0.0.2/8 dev lo

    [ -f "$D/munge.key" ] || (umask 077 && head -c 128 /dev/urandom >"$D/munge.key")
    daemon munged -F --origin=127.0.0.1 --socket="$D/munge.sock" --key-file="$D/munge.key" \
        --pid-file="$D/munged.pid" --seed-file="$D/munge.seed"
    await munged munge -n -S "$D/munge.sock"

    [ "${1-}" != accounting ] || start_accounting
    daemon slurmctld -D
    await slurmctld listening 6817
    daemon slurmd -D
    await slurmd listening 6818
    await node node_up
    trap - EXIT
    echo "Slurm is up (partition debug). Use: $0 run $D CMD"
}

stop() {
    local name pid
    if alive netns && alive slurmctld && alive slurmd; then # this cluster's own jobs
        inside timeout 10 scancel --partition=debug || true
        poll 20 queue_empty || echo "local-slurm: jobs are still ending" >&2
    fi
    for name in "${DAEMONS[@]}"; do
        if pid=$(pid_of "$name"); then
            kill "$pid" || true
            poll 20 gone "$name" || kill -KILL "$pid" || true
        fi
        rm -f "$D/pids/$name"
    done
}

case $action in
start) start "$@" ;;
stop)
    [ -d "$D/pids" ] || exit 0
    exec 9>"$D/lock"
    flock 9
    stop
    ;;
status) for n in "${DAEMONS[@]}"; do echo "$n $(pid_of "$n" || echo -)"; done ;;
run)
    [ $# -ge 1 ] || die "run needs a command"
    alive netns || die "no cluster is running in $D"
    PATH=$D/bin:$PATH exec nsenter -t "$(pid_of netns)" -n -m -- env -C "$PWD" "$@"
    ;;
*) die "unknown subcommand: $action" ;;
esac
