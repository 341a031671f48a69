"""The paper's experiments: the live site's policy objects on simulated days, without sockets."""
